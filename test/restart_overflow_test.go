package test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

func TestOverflowedFlowsOutliveRestarts(t *testing.T) {
	t.Parallel()
	k := keeper{newSite(t), t.TempDir()}
	const tiny = "flows: {capacity: 16, recent: 1024}\n"
	k.start(k.config(weightsBefore) + tiny)
	// The connections stay silent, so that the overflow tables are all that knows most of them.
	held := must(k.Client.HoldAtPace(t.Context(), lab.VIP4, heldFlows, time.Hour))(t)
	t.Cleanup(held.Close)
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		check(t, lab.Sleep(t.Context(), 2*time.Second))
		check(t, k.weir.Reload(t.Context(), k.config(weightsAfter)+tiny))
		check(t, lab.Sleep(t.Context(), 2*time.Second))
		for range 2 {
			check(t, k.weir.Restart(t.Context(), signal))
		}
		k.checkHeld("after two restarts: "+signal.String(), held)
	}
	k.checkSplit(lab.VIP4, weightsAfter)

	check(t, lab.Sleep(t.Context(), 2*time.Second))
	check(t, k.weir.Stop())
	check(t, os.Truncate(filepath.Join(k.dir, "traces"), 100))
	check(t, k.weir.Resume(t.Context()))
	k.awaitLog("traces.damaged")
	if breaks := held.Check(t.Context()); len(breaks) < heldFlows/2 {
		t.Errorf("only %d of %d connections broke without the traces, so this test proves little", len(breaks), heldFlows)
	}
}

func TestTracesGoWithTheirFlows(t *testing.T) {
	t.Parallel()
	k := keeper{newSite(t), t.TempDir()}
	k.start(k.config(weightsBefore) + "flows: {capacity: 16, recent: 1024, tcp_timeout: 4s}\n")
	held := must(k.Client.HoldAtPace(t.Context(), lab.VIP4, heldFlows, time.Hour))(t)
	t.Cleanup(held.Close)
	for _, want := range []error{nil, fs.ErrNotExist} {
		check(t, lab.Await(t.Context(), "the file of traces to come and go", func() (bool, error) {
			_, err := os.Stat(filepath.Join(k.dir, "traces"))
			return errors.Is(err, want), nil
		}))
	}
}

func TestPersistenceOutlivesRestarts(t *testing.T) {
	t.Parallel()
	k := keeper{newSite(t), t.TempDir()}
	config := func(weights lab.Weights) string {
		return strings.ReplaceAll(k.config(weights), "    backends:", "    affinity: source\n    persistence: 1h\n    backends:")
	}
	k.start(config(lab.Weights{"a": 1, "b": 0}))
	k.checkSplit(lab.VIP4, lab.Weights{"a": 1})
	check(t, k.weir.Reload(t.Context(), config(lab.Weights{"a": 1, "b": 1000})))
	check(t, lab.Sleep(t.Context(), 2*time.Second))
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		check(t, k.weir.Restart(t.Context(), signal))
		k.checkSplit(lab.VIP4, lab.Weights{"a": 1})
	}
}
