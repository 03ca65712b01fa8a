# One image for the broker, the coordinator and the agents.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}

RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates mosquitto python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 900 --user-group --home-dir /var/lib/gridflock gridflock \
    && install --directory --owner gridflock --group gridflock /var/lib/gridflock \
    && python3 -m venv /opt/gridflock
ENV PATH=/opt/gridflock/bin:$PATH

# For a package mirror, or a network that has its own certificate authority.
ARG PIP_INDEX_URL
ARG PIP_CERT
ARG PIP_DEFAULT_TIMEOUT

# The dependencies have a layer to themselves, so that a change to the code rebuilds in seconds.
COPY pyproject.toml /src/
RUN python -c "import tomllib; \
print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        > /src/requirements.txt \
    && pip install --no-cache-dir --requirement /src/requirements.txt
COPY README.md LICENSE /src/
COPY gridflock /src/gridflock
RUN pip install --no-cache-dir --no-deps /src

USER gridflock
WORKDIR /var/lib/gridflock
CMD ["gridflock", "--help"]
