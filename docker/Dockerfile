# From the top of the checkout: docker build -f docker/Dockerfile -t weir .
# BASE is any Debian or Ubuntu with DPDK 22.11 or later.
ARG BASE=debian:12-slim

FROM ${BASE} AS build
ARG GOPROXY
WORKDIR /src
COPY . .
ARG VERSION=unknown
# The optional secret "ca" is a bundle of certificates, for a GOPROXY with a private authority.
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export SSL_CERT_FILE=/run/secrets/ca; fi \
    && scripts/setup.sh deb \
    && make deb VERSION="$VERSION"

FROM ${BASE}
# With --no-install-recommends the image is smaller, and has no drivers for pci ports.
# Intel's E810 also needs the host's ice.pkg: run with -v /lib/firmware:/lib/firmware:ro.
ARG APT_FLAGS=--install-recommends
COPY --from=build /src/dist/ /tmp/dist/
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -qq -y $APT_FLAGS /tmp/dist/*.deb \
    && apt-get clean \
    && rm -rf /tmp/dist /var/lib/apt/lists/*
ENTRYPOINT ["weir"]
CMD ["run", "-c", "/etc/weir/weir.yaml"]
