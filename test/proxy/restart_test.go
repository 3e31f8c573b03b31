package proxy

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/weir-lb/weir/test/lab"
)

func TestConnectionsOutlastReloadsAndRestarts(t *testing.T) {
	t.Parallel()
	r := newRig(t, "haproxy", lab.VIP4)
	state := fmt.Sprintf("state_dir: %q\n", t.TempDir())
	with, without := state+r.config(80, v2, ""), state+r.config(80, "", "")
	r.Run(with)
	held, err := r.Client.Hold(t.Context(), r.vip, 10)
	r.Check(err)
	defer held.Close()
	for step, change := range []func(){
		func() { r.Check(r.Weir.Restart(t.Context(), syscall.SIGTERM)) },
		func() {
			r.Reload(without)
			if r.Client.Download(t.Context(), r.vip, 1) == nil {
				t.Error("HAProxy served a new connection, so that still has a header")
			}
		},
		func() { r.Check(r.Weir.Restart(t.Context(), syscall.SIGTERM)) },
		func() { r.Reload(with); r.Transfer(r.vip, 1000) },
	} {
		change()
		if broken := held.Check(t.Context()); len(broken) > 0 {
			t.Fatalf("step %d broke %v", step, broken)
		}
	}
}

func TestAHeaderThatIsStillOwedOutlastsARestart(t *testing.T) {
	t.Parallel()
	r := newRig(t, "haproxy", lab.VIP4)
	r.greet()
	r.Run(fmt.Sprintf("state_dir: %q\n", t.TempDir()) + r.config(25, v2, ""))
	endLoss := r.drop(r.backend, "input", carriesHeader)
	c, err := r.dial(dialogue{})
	r.Check(err)
	r.Check(r.Weir.Restart(t.Context(), syscall.SIGTERM))
	endLoss()
	r.talk(c, dialogue{size: 10})
}
