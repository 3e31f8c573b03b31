#!/usr/bin/env bash
# Runs the tests that need no root; use it through `make test-quick`. Shows failures, and counts the skips by reason.
set -euo pipefail
cd "$(dirname "$0")/.."

# With -short, a test that needs root or is slow skips itself, so there is no list of packages to keep.
go test -v -count=1 -short -vet=off ./... 2>&1 | awk '
	/^=== / { test = $3; next }
	/^ *--- PASS: / { passed++; delete output[$3]; test = ""; next }
	/^ *--- FAIL: / { failed++; printf "%s\n%s", $0, output[$3]; delete output[$3]; test = ""; next }
	/^ *--- SKIP: / {
		skipped++
		reason = last[$3]
		sub(/^ *[^ ]+\.go:[0-9]+: /, "", reason)
		skips[reason]++
		delete output[$3]
		test = ""
		next
	}
	/^ / && test != "" { output[test] = output[test] $0 "\n"; last[test] = $0; next }
	/^PASS$|\[no test files\]$/ { next }
	# A crash or a timeout ends a package before its running tests have a verdict.
	/^FAIL\t/ { for (name in output) printf "%s\n%s", name, output[name] }
	/^(ok|FAIL) *\t/ { delete output; test = "" }
	{ print; fflush() }
	END {
		for (reason in skips) printf "%d skipped: %s\n", skips[reason], reason
		printf "%d passed, %d failed, %d skipped\n", passed, failed, skipped
	}'
