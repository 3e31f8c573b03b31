#!/usr/bin/env bash
# Builds weir on the DPDK of the Debian release $1, in a clean root, and forwards with it. Use it through `make test-dpdk`.
set -euo pipefail
cd "$(dirname "$0")/.."
release=$1

# The mounts are in a namespace that ends with this script.
if (($# == 1)); then
	RELEASE=$release scripts/clean-root.sh
	go mod download
	exec scripts/as-root.sh unshare --mount "$PWD/scripts/test-dpdk.sh" "$release" "$(go env GOROOT)" "$(go env GOMODCACHE)"
fi

root=$(mktemp -d -p /var/tmp)
trap 'umount -R "$root"; rm -rf --one-file-system "$root"' EXIT
mount --bind "$root" "$root"
tar -C "$root" -xf ".cache/clean-root-$release.tar"
cp --remove-destination /etc/resolv.conf "$root/etc/"
mkdir "$root"/{src,go,modules}
mount --bind -o ro "$PWD" "$root/src"
mount --bind -o ro "$2" "$root/go"
mount --bind -o ro "$3" "$root/modules"
mount -t proc proc "$root/proc"
for dir in /sys /dev; do mount --rbind "$dir" "$root$dir"; done

chroot "$root" env -i HOME=/root PATH=/go/bin:/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive CI=true \
	GOMODCACHE=/modules GOPROXY=off GOFLAGS=-buildvcs=false CGO_CFLAGS_ALLOW='-mrtm|-mno-.*' WEIR_BINARY=/tmp/weir bash -ec '
	apt-get update -qq
	apt-get install -qq -y --no-install-recommends -o Dpkg::Options::=--force-unsafe-io \
		gcc libc6-dev pkg-config libdpdk-dev libpcap-dev iproute2 ethtool >/dev/null
	echo "# DPDK $(pkg-config --modversion libdpdk)"
	cd /src
	go build -o $WEIR_BINARY ./cmd/weir
	go test -vet=off ./internal/device/dpdk
	go run ./test/demo -weir $WEIR_BINARY'
