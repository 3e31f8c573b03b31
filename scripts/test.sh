#!/usr/bin/env bash
# Runs the tests; use it through `make test`, `test-vm`, `soak` and the like. Shows failures, skips and logged figures.
set -euo pipefail
cd "$(dirname "$0")/.."

# Ask for the password once, before the output starts.
scripts/as-root.sh true

go_test() { go test -v -count=1 -exec "'$PWD/scripts/as-root.sh'" "$@"; }

in_guests='/weir/test/(vm|vfio|tunnels)(/|$)'

# One package at a time: an emulated guest takes all the CPU there is.
guest_pass() {
	local packages
	if [[ ${WEIR_VM_ACCEL-} =~ ^(kvm|tcg)$ ]]; then echo "# guests use $WEIR_VM_ACCEL, as WEIR_VM_ACCEL asks"; fi
	# As root, like the tests: the user may have no right to /dev/kvm.
	WEIR_VM_ACCEL=$(go run -exec "'$PWD/scripts/as-root.sh'" ./test/vm/probe)
	export WEIR_VM_ACCEL
	mapfile -t packages < <(go list -e ./... | grep -E "$in_guests")
	go_test -p 1 "${packages[@]}"
}

# The first pass has what the race detector distorts, such as allocation counts.
# Packages that only compute sit out the second. So do the
# end-to-end tests, which run a weir built with -race where that matters.
passes() {
	local status=0 plain raced
	mapfile -t plain < <(go list -e ./... | grep -Ev "$in_guests|/weir/test/(soak|cluster|package)$")
	mapfile -t raced < <(printf '%s\n' "${plain[@]}" | grep -Ev '/weir/(hrw|config|internal/command/(baseline|plan|render)|(test|bench)(/.*)?)$')
	echo "# go test"
	go_test "${plain[@]}" || status=1
	echo "# the short soak, which needs the CPUs to itself"
	go_test ./test/soak || status=1
	echo "# the cluster, whose 3 s hold time needs the same"
	go_test ./test/cluster || status=1
	echo "# go test -race"
	go_test -race "${raced[@]}" || status=1
	return $status
}

summarise() {
	local line name='' skips=() passed=0 failed=0
	while IFS= read -r line; do
		case $line in
		'=== '*) name=${line##* } && continue ;;
		*'--- PASS: '*) passed=$((passed + 1)) && continue ;;
		PASS | *'[no test files]') continue ;;
		*'--- FAIL: '*) failed=$((failed + 1)) ;;
		*'--- SKIP: '*) skips+=("${line#*--- }") ;;
		' '*) [[ -z $name ]] || echo "$name" ;;
		esac
		name=''
		printf '%s\n' "$line"
	done
	printf '%s\n' "${skips[@]}" "$passed passed, $failed failed, ${#skips[@]} skipped"
}

case ${1-} in
vm) guest_pass ;;
package) go_test ./test/package -skip TestImage ;;
docker) go_test -timeout 30m ./test/package -run TestImage -image ;;
soak) go_test -timeout 15m ./test/soak -full ;;
*) passes ;;
esac 2>&1 | summarise
