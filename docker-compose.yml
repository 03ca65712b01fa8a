# A trial street: Mosquitto with TLS, the coordinator, and four simulated homes.
#   docker compose up         the page is then at http://127.0.0.1:8088
#   docker compose down -v    takes it all away
# For real homes, use the compose file that `gridflock init` writes: see docs/deployment.md.

x-party: &party
  image: ${GRIDFLOCK_IMAGE:-gridflock}
  environment:
    GRIDFLOCK_BROKER_URL: mqtts://broker:8883
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

x-often: &often
  interval: 10s
  start_period: 1m

x-home: &home
  <<: *party
  command: gridflock agent agent.toml
  depends_on:
    broker: {condition: service_started}
  healthcheck:
    <<: *often
    # It has a connection to port 8883, which the kernel lists in hexadecimal.
    test: [CMD, grep, -q, ":22B3 01 ", /proc/net/tcp]

services:
  # Writes the deployment once, hands each party its own folder, and ends. It alone is root.
  setup:
    image: ${GRIDFLOCK_IMAGE:-gridflock}
    build:
      context: .
      network: ${GRIDFLOCK_BUILD_NETWORK:-default}
      args:
        BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
        PIP_CERT: ${GRIDFLOCK_PIP_CERT:-}
        PIP_INDEX_URL: ${GRIDFLOCK_PIP_INDEX_URL:-}
    user: root
    network_mode: none
    working_dir: /deployment
    command:
      - sh
      - -ec
      - |
        test -e street/deployment.toml || gridflock init street --trial \
          --homes ash,beech,cedar,damson --timezone "${GRIDFLOCK_TIMEZONE:-Europe/Berlin}" >/dev/null
        for folder in street/broker street/coordinator street/homes/*; do
          cp --archive --update "$$folder" /parties/
        done
    volumes:
      - deployment:/deployment
      - broker:/parties/broker
      - coordinator:/parties/coordinator
      - ash:/parties/ash
      - beech:/parties/beech
      - cedar:/parties/cedar
      - damson:/parties/damson

  broker:
    <<: *party
    command: mosquitto -c container.conf
    depends_on:
      setup: {condition: service_completed_successfully}
    volumes: ["broker:/var/lib/gridflock:ro"]
    healthcheck:
      <<: *often
      # It listens on port 8883. A probe that connected would fill its log with refusals.
      test: [CMD, grep, -q, ":22B3 00000000:0000 0A ", /proc/net/tcp]

  coordinator:
    <<: *party
    command: gridflock coordinator coordinator.toml --listen 0.0.0.0:8088
    depends_on:
      broker: {condition: service_started}
    volumes: ["coordinator:/var/lib/gridflock"]
    ports: ["127.0.0.1:${GRIDFLOCK_PAGE_PORT:-8088}:8088"]
    healthcheck:
      <<: *often
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8088/healthz')"]

  ash: {<<: *home, volumes: ["ash:/var/lib/gridflock"]}
  beech: {<<: *home, volumes: ["beech:/var/lib/gridflock"]}
  cedar: {<<: *home, volumes: ["cedar:/var/lib/gridflock"]}
  damson: {<<: *home, volumes: ["damson:/var/lib/gridflock"]}

volumes:
  deployment:
  broker:
  coordinator:
  ash:
  beech:
  cedar:
  damson:
