package recovery

import (
	"context"
	"net"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/test/lab"
)

func (r *rig) freezeLcore() {
	cpus, err := dpdk.AllowedCPUs()
	r.check(err)
	lcore, err := lab.ThreadOn(r.weir.PID(), cpus[len(cpus)-1])
	r.check(err)
	r.check(lab.Freeze(lcore))
}

func TestAFrozenLcoreEndsTheProcess(t *testing.T) {
	if runtime.NumCPU() < 2 {
		t.Skip("needs two CPUs to tell the lcore's thread from the others")
	}
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{"alone": 0, "SIGTERM": syscall.SIGTERM} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			path := filepath.Join(t.TempDir(), "n")
			systemd, err := net.ListenPacket("unixgram", path)
			r.check(err)
			defer systemd.Close()
			r.start("driver: af_packet", "NOTIFY_SOCKET="+path, "WATCHDOG_USEC=3000000")
			r.hold()()
			r.check(systemd.SetDeadline(time.Now().Add(time.Minute)))
			for message := make([]byte, 256); !strings.HasPrefix(string(message), "WATCHDOG=1"); {
				_, _, err := systemd.ReadFrom(message)
				r.check(err)
			}

			r.freezeLcore()
			r.check(r.weir.Signal(signal))
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			code, err := r.weir.Wait(ctx)
			if r.check(err); code != 1 || !strings.Contains(r.weir.Log(), "an lcore is frozen") {
				t.Errorf("exit status %d, and want 1 with the cause:\n%s", code, r.weir.Log())
			}
		})
	}
}
