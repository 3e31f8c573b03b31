package dataplane

import (
	"testing"

	"golang.org/x/net/bpf"

	"github.com/weir-lb/weir/internal/packet/handle"
)

// BenchmarkCapture times forwarding beside a capture that keeps nothing, so that no reader is timed with it.
func BenchmarkCapture(b *testing.B) {
	onlyUDP, err := bpf.NewVM([]bpf.Instruction{
		bpf.LoadAbsolute{Off: 12, Size: 2}, bpf.JumpIf{Val: 0x800, SkipFalse: 3},
		bpf.LoadAbsolute{Off: 23, Size: 1}, bpf.JumpIf{Val: 17, SkipFalse: 1}, bpf.RetConstant{Val: 1}, bpf.RetConstant{},
	})
	if err != nil {
		b.Fatal(err)
	}
	for name, options := range map[string]*handle.CaptureOptions{"off": nil, "filter": {Filter: onlyUDP, Snap: 1514}, "drops": {OnlyDrops: true, Snap: 1514}} {
		b.Run(name, func(b *testing.B) {
			r := newBenchRig(b, benchCase{flows: 10_000})
			r.establish(b)
			if options != nil {
				c, err := r.plane.Capture(*options)
				if err != nil {
					b.Fatal(err)
				}
				defer c.Close()
			}
			r.measure(b)
		})
	}
}
