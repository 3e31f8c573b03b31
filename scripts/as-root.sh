#!/usr/bin/env bash
# Runs a command as root, with the few variables that the tests and the demo read.
set -euo pipefail
((EUID != 0)) || exec "$@"
if ! command -v sudo >/dev/null; then
	echo "as-root: there is no sudo, so $1 runs without root" >&2
	exec "$@"
fi
kept=()
for name in PATH CI CGO_CFLAGS_ALLOW "${!WEIR_@}"; do
	if [[ -v $name ]]; then kept+=("$name=${!name}"); fi
done
exec sudo env "${kept[@]}" "$@"
