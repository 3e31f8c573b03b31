#!/usr/bin/env bash
# Makes .cache/clean-root.tar, unless it is there: the least system of this machine's release, from its mirror.
# With RELEASE set to another of its releases, it makes .cache/clean-root-RELEASE.tar.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH=$PATH:/usr/sbin:/sbin
if [[ ${1-} == inside ]]; then RELEASE=$2; fi
archive=$PWD/.cache/clean-root${RELEASE:+-$RELEASE}.tar
[[ ! -e $archive ]] || exit 0

# debootstrap mounts /proc and /sys. In a namespace of their own they end with it, however it ends.
if [[ ${1-} != inside ]]; then
	mkdir -p .cache
	exec scripts/as-root.sh unshare --mount "$PWD/scripts/clean-root.sh" inside "${RELEASE-}"
fi

. /etc/os-release
components=main
if [[ $ID == ubuntu ]]; then components=main,universe; fi
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $VERSION_CODENAME" 'Component: main' | grep -m1 -E "^https?://.*/$ID/?$") || mirror=
root=$(mktemp -d -p /var/tmp)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"
echo "clean-root: making $ID ${RELEASE:=$VERSION_CODENAME} with debootstrap" >&2
log=$(debootstrap --variant=minbase --components=$components "$RELEASE" "$root" ${mirror:+"$mirror"} 2>&1) || {
	tail -20 <<<"$log" >&2
	exit 1
}
# What apt needs here to reach the mirror, it needs there.
apt-config dump Acquire | grep -Ei '::(Proxy|Check-Date|Check-Valid-Until)' >"$root/etc/apt/apt.conf.d/90host" || true
rm -f "$root"/var/cache/apt/archives/*.deb
tar -C "$root" --one-file-system -cf "$archive.part" .
mv "$archive.part" "$archive"
