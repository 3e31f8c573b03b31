#!/usr/bin/env bash
# Puts bin/weir and all that goes with it under $DESTDIR$PREFIX, or takes them away. The Makefile calls it.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022
prefix=${PREFIX:-/usr/local}
to=${DESTDIR-}$prefix

unit=lib/systemd/system/weir.service
man=share/man/man1/weir.1
declare -A completions=(
	[bash]=share/bash-completion/completions/weir
	[fish]=share/fish/vendor_completions.d/weir.fish
	[zsh]=share/zsh/site-functions/_weir
)
# Debian's zsh looks in that folder only under /usr/local.
if [[ $prefix == /usr && -e /etc/debian_version ]]; then completions[zsh]=share/zsh/vendor-completions/_weir; fi

# Makes the file $1 out of standard input.
put() { install -D -m 644 /dev/stdin "$to/$1"; }

install_all() {
	local shell example page text
	install -D bin/weir "$to/bin/weir"
	text=$(<packaging/weir.service)
	put "$unit" <<<"${text//\/usr\/bin/"$prefix/bin"}"
	bin/weir man | put "$man"
	for shell in "${!completions[@]}"; do bin/weir completion "$shell" | put "${completions[$shell]}"; done
	for example in examples/*.yaml; do
		text=$(<"$example")
		put "share/weir/$example" <<<"${text/=..\/config/"=$prefix/share/weir"}"
	done
	install -m 644 -t "$to/share/weir" config/weir.schema.json
	install -D -m 644 -t "$to/share/weir/monitoring" monitoring/{alerts.yml,dashboard.json}
	install -D -t "$to/share/weir/scripts" scripts/{nic,hugepages}.sh
	install -D -m 644 -t "$to/share/doc/weir" README.md LICENSE
	for page in docs/*/*; do put "share/doc/weir/$page" <"$page"; done
}

remove_all() {
	local path
	for path in bin/weir "$unit" "$man" "${completions[@]}" share/weir share/doc/weir; do rm -rf "${to:?}/$path"; done
}

case ${1-} in
install) install_all ;;
uninstall) remove_all ;;
*) echo "usage: [PREFIX=DIR] [DESTDIR=DIR] $0 install|uninstall" >&2 && exit 2 ;;
esac
