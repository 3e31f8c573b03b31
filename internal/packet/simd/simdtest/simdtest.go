// Package simdtest runs a test or benchmark once for each instruction set.
package simdtest

import (
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd"
)

// Each runs f as a subtest at every level.
func Each(t *testing.T, f func(*testing.T)) {
	t.Helper()
	for _, l := range simd.Levels {
		t.Run(l.String(), func(t *testing.T) { Use(t, l); f(t) })
	}
}

// EachBench runs f as a sub-benchmark at every level.
func EachBench(b *testing.B, f func(*testing.B)) {
	b.Helper()
	for _, l := range simd.Levels {
		b.Run(l.String(), func(b *testing.B) { Use(b, l); f(b) })
	}
}

// Use switches to l until the test ends. A level that the CPU lacks is skipped even in CI,
// because no set-up script can install it.
func Use(tb testing.TB, l simd.Level) {
	tb.Helper()
	if l > simd.Best() {
		tb.Skipf("this CPU lacks %v", l)
	}
	old := simd.Active
	simd.Active = l
	tb.Cleanup(func() { simd.Active = old })
}
