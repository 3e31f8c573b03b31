//go:build linux && amd64 && !race && !go1.27

package steady

import "testing"

func TestAChangedFieldIsRefused(t *testing.T) {
	types := runtimeTypes()
	for _, path := range []string{"gone.m", "g.gone", "g.preempt", "g.preempt.gone", "p.gone.minWhenHeap"} {
		if types.locate(new(uintptr), path, 8) == nil {
			t.Errorf("found 8 bytes at %s", path)
		}
	}
}
