# First build the image, in gridflock's checkout: docker build -t gridflock .
#   docker compose up -d                    the broker and the coordinator
#   docker compose --profile trial up -d    and the first homes too, on this machine

x-party: &party
  image: ${GRIDFLOCK_IMAGE:-gridflock}
  # The owner of the keys.
  user: "65534:65534"
  environment:
    GRIDFLOCK_BROKER_URL: mqtts://broker:8883
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

x-home: &home
  <<: *party
  profiles: [trial]
  command: gridflock agent agent.toml
  depends_on: [broker]
  healthcheck:
    # It has a connection to the broker's port, which the kernel lists in hexadecimal.
    test: [CMD, grep, -q, ":22B3 01 ", /proc/net/tcp]
    start_period: 1m

services:
  broker:
    <<: *party
    command: mosquitto -c container.conf
    volumes: ["./broker:/var/lib/gridflock:ro"]
    ports: ["127.0.0.1:8883:8883"]
    healthcheck:
      # It listens. A probe that connected would fill its log with refusals.
      test: [CMD, grep, -q, ":22B3 00000000:0000 0A ", /proc/net/tcp]

  coordinator:
    <<: *party
    command: gridflock coordinator coordinator.toml --listen 0.0.0.0:8088
    depends_on: [broker]
    volumes: ["./coordinator:/var/lib/gridflock"]
    ports: ["127.0.0.1:${GRIDFLOCK_PAGE_PORT:-8088}:8088"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8088/healthz')"]
      start_period: 1m

  home-ash:
    <<: *home
    volumes: ["./homes/ash:/var/lib/gridflock"]

  home-beech:
    <<: *home
    volumes: ["./homes/beech:/var/lib/gridflock"]

  home-cedar:
    <<: *home
    volumes: ["./homes/cedar:/var/lib/gridflock"]
