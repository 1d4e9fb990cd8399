# Any Debian-based image with Python 3.11 or later in its archive will do.
ARG BASE=debian:12-slim

FROM ${BASE} AS runtime
# Debian keeps only the latest version of a package, so a pin would soon fail.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3 \
    && rm -rf /var/lib/apt/lists/*

FROM runtime AS build
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/raypso
COPY pyproject.toml README.md LICENSE /source/
COPY raypso /source/raypso
# The host's mpiexec must be of the same family as the MPI in here.
ARG MPI=mpich
RUN /opt/raypso/bin/pip install --no-cache-dir /source "${MPI}"

FROM runtime
COPY --from=build /opt/raypso /opt/raypso
# Only /tmp need be writable, and the user need not exist.
ENV PATH=/opt/raypso/bin:/usr/bin:/bin HOME=/tmp PYTHONDONTWRITEBYTECODE=1
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["raypso"]
CMD ["--help"]
