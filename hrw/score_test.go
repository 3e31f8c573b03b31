package hrw

import (
	"flag"
	"math"
	"testing"
)

var exhaustive = flag.Bool("exhaustive", false, "check the logarithm for all 2^32 hashes, and picks for a hundred times the keys")

func negLog2Of(u uint32) float32 { return negLog2(int32(u ^ 1<<31)) }

func TestLogIsMonotone(t *testing.T) {
	check := func(from, to, step uint64) {
		prev := negLog2Of(uint32(from))
		for u := from; u <= min(to, math.MaxUint32); u += step {
			got := negLog2Of(uint32(u))
			if got > prev || got <= 0 {
				t.Fatalf("u = %#x gives %g after %g", u, got, prev)
			}
			prev = got
		}
	}
	for bit := range 33 { // the series restarts at each power of two
		check(max(uint64(1)<<bit, 5000)-5000, 1<<bit+5000, 1)
	}
	step := uint64(1021)
	if *exhaustive {
		step = 1
	}
	check(0, math.MaxUint32, step)
}

func TestLogIsAccurate(t *testing.T) {
	r := newRand()
	for range 100_000 {
		small := r.Uint32() >> r.IntN(32)
		for _, u := range []uint32{max(small, 1<<20), max(^small, 1<<20)} {
			want := -math.Log2((float64(u) + 0.5) / (1 << 32))
			if u > 1<<31 {
				want = -math.Log1p((float64(u)+0.5)/(1<<32)-1) / math.Ln2
			}
			if got := float64(negLog2Of(u)); math.Abs(got/want-1) > 2e-6 {
				t.Fatalf("u = %#x gives %g, want %g", u, got, want)
			}
		}
	}
}
