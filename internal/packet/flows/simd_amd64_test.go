package flows

import (
	"math/bits"
	"testing"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

func TestSIMDKnowsTheLayouts(t *testing.T) {
	var (
		burst Burst
		b     bucket
		m     marks
		e     entry
	)
	const sizeShift = 5
	simdtest.Mirrors(t, "../../gen/flows/main.go", map[string]uintptr{
		"golden": golden, "closeBits": uintptr(closeBits), "down": Down, "ways": ways, "sizeShift": sizeShift,

		"bucketUsed":       unsafe.Offsetof(b.used),
		"bucketBrief":      unsafe.Offsetof(b.brief),
		"bucketWeak":       unsafe.Offsetof(b.weak),
		"kindShift":        kindShift,
		"syn":              uintptr(Opens),
		"keyVIP":           unsafe.Offsetof(e.key.VIP),
		"cacheBuckets":     cacheBuckets,
		"overrideCounters": overrideCounters,
		"lineShift":        uintptr(bits.TrailingZeros(uint(unsafe.Sizeof(line{})))),
		"marksLen":         unsafe.Offsetof(m.words) + unsafe.Sizeof(uintptr(0)),
		"marksSeed":        unsafe.Offsetof(m.seed),
		"keyPorts":         unsafe.Offsetof(e.key.Ports),
		"keySize":          unsafe.Sizeof(e.key),

		"burstSize":  BurstSize,
		"hashes":     unsafe.Offsetof(burst.Hashes),
		"backends":   unsafe.Offsetof(burst.Backends),
		"services":   unsafe.Offsetof(burst.Services),
		"events":     unsafe.Offsetof(burst.Events),
		"hints":      unsafe.Offsetof(burst.hints),
		"values":     unsafe.Offsetof(burst.values),
		"markWords":  unsafe.Offsetof(burst.markWords),
		"missHashes": unsafe.Offsetof(burst.missHashes),
		"found":      unsafe.Offsetof(burst.found),
		"misses":     unsafe.Offsetof(burst.misses),
		"markBits":   unsafe.Offsetof(burst.markBits),
	})
	for name, size := range map[string]uintptr{"bucket": unsafe.Sizeof(b), "entry": unsafe.Sizeof(e), "marks": unsafe.Sizeof(m), "cacheBucket": unsafe.Sizeof(cacheBucket{})} {
		if size != 1<<sizeShift {
			t.Errorf("%s has %d bytes, and the assembly assumes %d", name, size, 1<<sizeShift)
		}
	}
	if unsafe.Offsetof(burst.Keys)|unsafe.Offsetof(b.tags)|unsafe.Offsetof(m.words)|unsafe.Offsetof(e.key) != 0 {
		t.Error("the assembly assumes that keys, tags and words come first in their structs")
	}
}
