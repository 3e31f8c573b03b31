#!/usr/bin/env bash
# Packs bin/weir, whose version is $1, into dist/, for this machine's distribution. Use it through `make deb`.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

# DPDK loads these as plugins, so dpkg-shlibdeps cannot see them.
needed=(mempool_ring bus_pci bus_vdev net_af_packet net_af_xdp net_pcap)
nics=(bnxt e1000 ena gve i40e iavf ice igc ixgbe mana mlx4 mlx5 netvsc virtio vmxnet3)

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
root=$scratch/debian/weir
libdir=$(pkg-config --variable=libdir libdpdk)

# Prints the package that has the driver $1. Its name holds DPDK's ABI version.
package_of() {
	local library
	library=$(realpath -e "$libdir/librte_$1.so") && dpkg-query -S "$library" | cut -d: -f1
}

linked_packages() (
	cd "$scratch"
	touch debian/control
	dpkg-shlibdeps -O --warnings=0 "$root/usr/bin/weir" | sed 's/^shlibs:Depends=//'
)

# The binary has Go's library and the modules in it, and their licences ask to go along.
copyright() {
	local module dir file
	cat LICENSE
	{
		echo "go $(go env GOROOT)"
		go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/weir | sort -u
	} | while read -r module dir; do
		for file in "$dir"/{LICEN[CS]E,COPYING,NOTICE}*; do
			if [[ -f $file ]]; then printf '\n==== %s: %s\n\n%s\n' "$module" "${file##*/}" "$(<"$file")"; fi
		done
	done
}

DESTDIR=$root PREFIX=/usr packaging/install.sh install
install -d "$root/etc/weir"
install -D -t "$root/DEBIAN" packaging/debian/{postinst,prerm,postrm}
strip "$root/usr/bin/weir"
gzip -9n "$root/usr/share/man/man1/weir.1"
rm "$root/usr/share/doc/weir/LICENSE"
copyright >"$root/usr/share/doc/weir/copyright"
(cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)

depends=$(linked_packages)
for driver in "${needed[@]}"; do depends+=", $(package_of "$driver")"; done
recommends=ca-certificates,\ ethtool,\ iproute2,\ kmod
for nic in "${nics[@]}"; do
	if [[ -e $libdir/librte_net_$nic.so ]]; then recommends+=", $(package_of "net_$nic")"; fi
done
version=$(packaging/version.sh "$1")
architecture=$(dpkg --print-architecture)

# The suggested packages have ice.pkg, which Intel's E810 needs.
cat >"$root/DEBIAN/control" <<END
Package: weir
Version: $version
Architecture: $architecture
Maintainer: ${MAINTAINER:-The weir authors <weir@example.invalid>}
Installed-Size: $(du -sk --apparent-size "$root" | cut -f1)
Depends: $depends
Recommends: $recommends
Suggests: firmware-intel-misc | firmware-misc-nonfree | linux-firmware
Section: net
Priority: optional
Description: layer-4 load balancer on DPDK
 weir spreads TCP and UDP flows over backends by weighted rendezvous hashing,
 and keeps each flow on its backend while the set of backends changes.
END

mkdir -p dist
rm -f dist/weir_*.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "dist/weir_${version}_$architecture.deb"
