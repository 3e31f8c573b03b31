#!/usr/bin/env bash
# Runs a command with MIB more of huge pages on each NUMA node, and gives them back however it ends.
set -euo pipefail
shopt -s nullglob
(($# >= 2)) || { echo "usage: $0 MIB COMMAND..." >&2; exit 2; }

declare -A before
most=0
pools=(/sys/devices/system/node/node[0-9]*/hugepages/hugepages-2048kB)
((${#pools[@]})) || pools=(/sys/kernel/mm/hugepages/hugepages-2048k[B])
for pool in "${pools[@]}"; do
	before[$pool]=$(<"$pool/nr_hugepages")
	most=$((before[$pool] > most ? before[$pool] : most))
done

give_back() {
	for pool in "${!before[@]}"; do
		(($(<"$pool/nr_hugepages") == before[$pool])) || echo "${before[$pool]}" >"$pool/nr_hugepages"
	done
}
trap give_back EXIT
# With these set, the shell waits for the command to end before it does.
trap 'exit 130' INT
trap 'exit 143' TERM HUP

"$(dirname "$0")/hugepages.sh" reserve $((2 * most + $1)) >/dev/null
"${@:2}"
