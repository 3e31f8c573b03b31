#!/usr/bin/env bash
# Prints the Debian version for $1, which is what `git describe` printed, or any other text.
set -euo pipefail
version=${1#v}
if [[ $version =~ ^[0-9]+\.[0-9] ]]; then
	# Commits after a tag sort after it, and a candidate before its release.
	version=$(sed -E 's/-([0-9]+)-g/+\1.g/; s/-dirty$/+dirty/; s/-/~/' <<<"$version")
else
	# Hashes have no order, so the commit's time goes first.
	time=$(TZ=UTC git log -1 --format=%cd --date=format-local:%Y%m%d%H%M%S 2>/dev/null) || time=0
	version=0~$time.${version:-unknown}
fi
echo "${version//[^A-Za-z0-9.+~]/.}"
