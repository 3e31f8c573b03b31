package dataplane_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

// Shuffled bursts make the assembly switch encapsulation, stop and restart at every kind of packet.
func TestEveryLevelSendsTheSameFrames(t *testing.T) {
	frames := slices.Repeat(sampleFrames(), 3)
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(frames), func(i, j int) { frames[i], frames[j] = frames[j], frames[i] })
	send := func(t *testing.T) []output {
		return newRig(t, setup{services: everyService(), mbufSize: 4096}).sendFrames(frames...)
	}
	simdtest.Each(t, func(t *testing.T) {
		got := send(t)
		simdtest.Use(t, simd.Portable)
		want := send(t)
		if len(got) != len(want) || len(want) < len(frames)/2 {
			t.Fatalf("%d frames in gave %d out, and %d on the portable path", len(frames), len(got), len(want))
		}
		for i := range want {
			wantFrame(t, got[i].frame, want[i].frame)
		}
	})
}
