//go:build !race

// The race detector changes what is allocated.

package hostnet

import (
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
)

func TestProbingMakesNoGarbage(t *testing.T) {
	r := newSerialRig(t)
	r.use(config.Port{}, r.peers[0].IPv4, r.peers[0].IPv6)
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	round := func() {
		now = now.Add(nextHopInterval)
		r.syncKernel(now)
		time.Sleep(5 * time.Millisecond)
	}
	round()
	if n := testing.AllocsPerRun(100, round); n != 0 {
		t.Errorf("%v allocations for each round of probes", n)
	}
}
