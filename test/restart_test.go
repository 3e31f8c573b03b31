package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

// HRW would send every flow of the first weights elsewhere under the second.
var weightsBefore, weightsAfter = lab.Weights{"a": 1, "b": 1, "c": 0}, lab.Weights{"a": 0, "b": 0, "c": 1}

// keeper is a site whose weir has a state_dir.
type keeper struct {
	*site
	dir string
}

func newKeeper(t *testing.T, dir string) keeper {
	t.Helper()
	k := keeper{newSite(t), dir}
	k.start(k.config(weightsBefore))
	return k
}

func (k keeper) config(weights lab.Weights) string {
	return k.Config(weights, bothVIPs...) + fmt.Sprintf("state_dir: %q\n", k.dir)
}

func (s *site) awaitLog(text string) {
	s.t.Helper()
	check(s.t, lab.Await(s.t.Context(), text, func() (bool, error) { return strings.Contains(s.weir.Log(), text), nil }))
}

func TestSIGTERMLosesNoFlow(t *testing.T) {
	t.Parallel()
	k := newKeeper(t, filepath.Join(t.TempDir(), "new", "state"))
	held := []*lab.Held{k.hold(lab.VIP4)}
	check(t, k.weir.AwaitEstablished(t.Context(), heldFlows))
	held = append(held, k.hold(lab.VIP6)) // too young for the EFD table
	check(t, k.weir.Stop())

	// The edit also gives every service and backend another id.
	check(t, k.weir.Configure(k.Config(lab.Weights{"a": 0, "b": 0, "d": 1}, lab.VIP6, lab.VIP4)+fmt.Sprintf("state_dir: %q\n", k.dir)))
	check(t, k.weir.Resume(t.Context()))
	k.checkHeld("after a restart", held...)
	k.checkSplit(lab.VIP4, lab.Weights{"d": 1})
	check(t, k.weir.Restart(t.Context(), syscall.SIGTERM))
	k.checkHeld("after a second restart", held...)
}

func TestSIGKILLLosesNoSettledFlow(t *testing.T) {
	t.Parallel()
	k := newKeeper(t, t.TempDir())
	held := []*lab.Held{k.hold(lab.VIP4), k.hold(lab.VIP6)}
	check(t, k.weir.Reload(t.Context(), k.config(weightsAfter)))
	check(t, lab.Sleep(t.Context(), 2*time.Second)) // the span that is promised
	check(t, k.weir.Restart(t.Context(), syscall.SIGKILL))
	k.checkHeld("after a kill", held...)
	check(t, k.weir.Restart(t.Context(), syscall.SIGKILL))
	k.checkHeld("after a second kill", held...)
}

func TestRestartWithoutStateBreaksFlows(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(s.Config(weightsBefore, lab.VIP4))
	held := s.hold(lab.VIP4)
	check(t, s.weir.Reload(t.Context(), s.Config(weightsAfter, lab.VIP4)))
	s.checkHeld("after the reload", held)
	check(t, s.weir.Restart(t.Context(), syscall.SIGTERM))
	if breaks := held.Check(t.Context()); len(breaks) != heldFlows {
		t.Errorf("%d of %d connections broke, so the tests with state prove little", len(breaks), heldFlows)
	}
}

func TestDamagedStateIsSetAside(t *testing.T) {
	t.Parallel()
	k := newKeeper(t, t.TempDir())
	held := k.hold(lab.VIP4)
	check(t, k.weir.Stop())
	check(t, os.Truncate(filepath.Join(k.dir, "flows"), 100))
	check(t, os.WriteFile(filepath.Join(k.dir, "standings"), []byte("not what weir wrote here"), 0o600))
	check(t, k.weir.Resume(t.Context()))
	for _, name := range []string{"flows.damaged", "standings.damaged"} {
		must(os.Stat(filepath.Join(k.dir, name)))(t)
		k.awaitLog(name)
	}
	k.awaitLog("corrupt or truncated")
	k.checkHeld("with HRW alone", held)
}

func TestOneWeirToAStateDir(t *testing.T) {
	t.Parallel()
	k := newKeeper(t, t.TempDir())
	held := k.hold(lab.VIP4)
	other := writeFile(t, "other.yaml", k.config(weightsAfter)+fmt.Sprintf("admin: {socket: %q}\n", k.weir.Socket+"2"))
	second := must(k.Start(k.Balancer, plainBinary(t), "run", "-c", other))(t)
	if code := must(second.Wait(t.Context()))(t); code != 1 || !strings.Contains(second.Log(), "its own state_dir") {
		t.Errorf("the second weir exited with %d: %s", code, second.Log())
	}
	k.checkHeld("after the refusal", held)
}

func TestFailedStartKeepsState(t *testing.T) {
	t.Parallel()
	k := newKeeper(t, t.TempDir())
	held := k.hold(lab.VIP4)
	check(t, k.weir.Stop())
	check(t, k.weir.Configure(strings.Replace(k.config(lab.Weights{"d": 1}), "interface: "+lab.Interface, "vdev: net_missing0", 1)))
	if err := k.weir.Resume(t.Context()); err == nil {
		t.Fatal("weir started without its device")
	}
	check(t, k.weir.Configure(k.config(weightsAfter)))
	check(t, k.weir.Resume(t.Context()))
	k.checkHeld("after a failed start", held)
}

func (k keeper) checkShares(want lab.Weights) {
	k.t.Helper()
	for _, b := range must(k.weir.Status(k.t.Context()))(k.t).Services[0].Backends {
		if b.Share != want.Share(b.Name) {
			k.t.Errorf("want the weights %v, got backend %+v", want, b)
		}
	}
}

func TestOverridesOutliveRestarts(t *testing.T) {
	t.Parallel()
	k := newKeeper(t, t.TempDir())
	held := k.hold(lab.VIP4)
	must(k.weir.Command(t.Context(), "backend", "drain", "web", "a"))(t)
	check(t, k.weir.Restart(t.Context(), syscall.SIGTERM))
	k.checkHeld("after a drain", held)
	must(k.weir.Command(t.Context(), "backend", "weight", "web", "c", "3"))(t)
	check(t, k.weir.Restart(t.Context(), syscall.SIGKILL))
	k.checkShares(lab.Weights{"b": 1, "c": 3})
	must(k.weir.Command(t.Context(), "backend", "reset", "web", "c"))(t)
	check(t, k.weir.Restart(t.Context(), syscall.SIGKILL))
	k.checkSplit(lab.VIP4, lab.Weights{"b": 1})
	k.checkHeld("at the end", held)
}

func TestFullDiskStopsNothing(t *testing.T) {
	t.Parallel()
	testenv.Commands(t, "unshare", "mount")
	dir := t.TempDir()
	k := keeper{newSite(t), dir}
	// Only this weir sees the small disk, which starts out full.
	script := fmt.Sprintf(`#!/bin/sh
[ "$1" = run ] || exec %[1]q "$@"
exec unshare --mount sh -ec 'mount -t tmpfs -o size=64k full "$0"; head -c 64k /dev/zero >"$0/filler"; echo "pid $$"; exec "$@"' %[2]q %[1]q "$@"
`, plainBinary(t), dir)
	wrapper := writeFile(t, "weir", script)
	check(t, os.Chmod(wrapper, 0o700))
	k.weir = must(k.StartWeir(t.Context(), k.Balancer, wrapper, k.config(weightsBefore)))(t)

	held := k.hold(lab.VIP4)
	k.awaitLog("no space left on device")
	check(t, k.weir.Reload(t.Context(), k.config(weightsAfter)))
	if out := must(k.weir.Command(t.Context(), "backend", "weight", "web", "b", "1", "--json"))(t); !strings.Contains(string(out), "a restart may undo it") {
		t.Errorf("no warning in %s", out)
	}
	k.checkSplit(lab.VIP4, lab.Weights{"b": 1, "c": 1})
	k.checkHeld("on a full disk", held)
	k.awaitLog("cannot save the flows")

	var pid int
	must(fmt.Sscanf(k.weir.Log(), "pid %d", &pid))(t)
	check(t, os.Remove(fmt.Sprintf("/proc/%d/root%s/filler", pid, dir)))
	k.awaitLog("saving the flows works again")
	k.awaitLog("saving the overrides works again")
	if n := strings.Count(k.weir.Log(), "cannot save the flows"); n != 1 {
		t.Errorf("%d complaints within a minute", n)
	}
	check(t, k.weir.Stop())
}
