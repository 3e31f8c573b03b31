#!/usr/bin/env bash
# Reserves, releases and shows 2 MiB huge pages. A reservation lasts until the next boot.
set -euo pipefail
shopt -s nullglob

say() { echo "hugepages: $*" >&2; }
die() { say "$@"; exit 1; }
usage() {
	echo "usage: $0 reserve MIB [NODE] | release [NODE] | show" >&2
	echo "Without NODE, reserve sets MIB aside on each NUMA node that has memory." >&2
	exit 2
}

pages=hugepages/hugepages-2048kB

# Sets pools to the folder of NUMA node $1, or to those of all nodes.
find_pools() {
	[[ ${1-0} =~ ^[0-9]+$ ]] || usage
	local node
	pools=()
	for node in /sys/devices/system/node/node[0-9]*; do
		[[ $# == 0 || ${node##*/} == "node$1" ]] || continue
		if [[ -d $node/$pages ]] && ! grep -q 'MemTotal: *0 kB' "$node/meminfo"; then pools+=("$node/$pages"); fi
	done
	((${#pools[@]})) && return
	(($# == 0)) || die "there is no NUMA node $1 with memory; \`$0 show\` lists them"
	[[ -d /sys/kernel/mm/$pages ]] || die "this kernel has no 2 MiB huge pages; use one built with CONFIG_HUGETLBFS"
	pools=("/sys/kernel/mm/$pages")
}

node_of() { if [[ $1 =~ /node([0-9]+)/ ]]; then echo "${BASH_REMATCH[1]}"; else echo 0; fi; }

need_root() { ((EUID == 0)) || die "run this as root"; }

show() {
	local pool
	printf '%-5s %13s %9s\n' NODE 'RESERVED MiB' 'FREE MiB'
	for pool in "${pools[@]}"; do
		printf '%-5s %13d %9d\n' "$(node_of "$pool")" $((2 * $(<"$pool/nr_hugepages"))) $((2 * $(<"$pool/free_hugepages")))
	done
}

# Never shrinks a pool, which others may count on. If a node falls short, all go back to what they had.
reserve() {
	local want=$((($1 + 1) / 2)) pool got more=0 available
	local -A before
	for pool in "${pools[@]}"; do
		got=$(<"$pool/nr_hugepages")
		before[$pool]=$got more=$((more + (got < want ? 2 * (want - got) : 0)))
	done
	# The kernel would take all there is before it gave up, and stall the host meanwhile.
	available=$(awk '$1 == "MemAvailable:" { print int($2 / 1024) }' /proc/meminfo)
	((more <= available)) || die "that takes $more MiB more, and only $available are available; ask for less"
	for pool in "${pools[@]}"; do
		((${before[$pool]} < want)) || continue
		echo "$want" >"$pool/nr_hugepages"
		got=$(<"$pool/nr_hugepages")
		((got < want)) || continue
		say "node $(node_of "$pool") has room for only $((2 * got)) of $1 MiB"
		for pool in "${!before[@]}"; do echo "${before[$pool]}" >"$pool/nr_hugepages"; done
		die "nothing was changed; ask for less, or boot with hugepages=$((want * ${#pools[@]}))"
	done
}

release() {
	local pool
	for pool in "${pools[@]}"; do
		echo 0 >"$pool/nr_hugepages"
		(($(<"$pool/nr_hugepages") == 0)) || say "pages of node $(node_of "$pool") are in use, and go when their programs end"
	done
}

case ${1-}:$# in
reserve:[23])
	[[ $2 =~ ^[1-9][0-9]{0,8}$ ]] || usage
	need_root
	find_pools "${@:3}"
	reserve "$2"
	;;
release:[12])
	need_root
	find_pools "${@:2}"
	release
	;;
show:1) find_pools ;;
*) usage ;;
esac
show
