# One image for the broker, the coordinator and the agents.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}

# For a package mirror, or a network that has its own certificate authority.
ARG PIP_INDEX_URL PIP_CERT
ENV PATH=/opt/gridflock/bin:$PATH
WORKDIR /var/lib/gridflock
CMD ["gridflock", "--help"]

# The dependencies have a layer to themselves, so that a change to the code does not fetch them.
COPY pyproject.toml constraints.txt /src/
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates mosquitto python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 900 --user-group --home-dir /var/lib/gridflock gridflock \
    && chown gridflock: /var/lib/gridflock \
    && python3 -m venv /opt/gridflock \
    && python3 -c "import tomllib; project = tomllib.load(open('/src/pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], sep='\n')" > /src/requirements.txt \
    && /opt/gridflock/bin/pip install --no-cache-dir -r /src/requirements.txt -c /src/constraints.txt
COPY . /src/
RUN pip install --no-cache-dir --no-deps /src
USER gridflock
