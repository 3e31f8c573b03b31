package wire

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/gopacket/gopacket"
)

// The rest of the package is tested through package dataplane.
func TestSum(t *testing.T) {
	random := make([]byte, 65535)
	_, _ = rand.NewChaCha8([32]byte{}).Read(random) // never fails
	// All ones carry at every step.
	for _, data := range [][]byte{random, bytes.Repeat([]byte{0xff}, len(random)), make([]byte, len(random))} {
		for n := range 300 {
			for _, b := range [][]byte{data[1:][:n], data[n:]} {
				if got, want := Sum(b), ^gopacket.FoldChecksum(gopacket.ComputeChecksum(b, 0)); got != want {
					t.Fatalf("%d bytes from %.4x sum to %#x, want %#x", len(b), b, got, want)
				}
			}
		}
	}
}
