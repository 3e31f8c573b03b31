#!/usr/bin/env bash
# Fails unless CONFIG is valid and forwards the traffic in CAPTURE. It needs weir and jq, but not root.
# MAX_UNFORWARDED allows that many packets to be dropped or to match no service.
set -euo pipefail
allowed=${MAX_UNFORWARDED:-0}
if (($# != 2)) || [[ ! $allowed =~ ^(0|[1-9][0-9]*)$ ]]; then
	echo "usage: [MAX_UNFORWARDED=N] $0 CONFIG CAPTURE" >&2
	exit 2
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

weir check -c "$1"
report=$(weir replay -c "$1" --in "$2" --out "$scratch/out.pcap" --json)
jq -r '
	(.services[] | .name as $service | .backends[] | "\($service)/\(.name): \(.packets) packets"),
	(.drops | to_entries[] | select(.value > 0) | "dropped as \(.key): \(.value) packets")' <<<"$report"

received=$(jq .packets.received <<<"$report")
forwarded=$(jq .packets.forwarded <<<"$report")
echo "forwarded $forwarded of $received packets"
if ((forwarded == 0 || received - forwarded > allowed)); then
	echo "$1 does not forward the traffic in $2; compare its VIPs, ports and weights with the capture" >&2
	exit 1
fi
