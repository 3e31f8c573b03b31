package test

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestReplaySaysWhenTheTablesOverflow(t *testing.T) {
	config := writeFile(t, "small.yaml", replayConfig(evenWeights)+"flows: {capacity: 1024, recent: 1024}")
	for _, c := range []struct {
		flows              int
		overflowed, atRisk bool
	}{{100, false, false}, {1500, true, false}, {100_000, true, true}} {
		out := weir(t, "replay", "-c", config, "--in", conversations(t, c.flows).save(), "--out", filepath.Join(t.TempDir(), "out.pcap")).succeeded(t)
		_, note, overflowed := strings.Cut(out, "The flow tables overflowed")
		if overflowed != c.overflowed || strings.Contains(note, "could break") != c.atRisk {
			t.Errorf("with %d flows, want overflow %t and risk %t:\n%s", c.flows, c.overflowed, c.atRisk, out)
		}
	}
}
