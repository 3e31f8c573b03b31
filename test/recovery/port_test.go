package recovery

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

func eachDriver(t *testing.T, test func(r *rig, portKeys string)) {
	t.Parallel()
	for _, driver := range []string{"af_packet", "af_xdp"} {
		t.Run(driver, func(t *testing.T) { test(newRig(t), "driver: "+driver) })
	}
}

// Each new interface also has a new MAC.
func TestTheInterfaceIsMadeAgain(t *testing.T) {
	eachDriver(t, func(r *rig, keys string) {
		r.start(keys)
		wantAlive := r.hold()
		descriptors, before := r.descriptors(), r.status().Ports[0]
		for round := 1; round <= 3; round++ {
			r.unplug()
			r.await("/readyz", "no_interface: ")
			r.await("/metrics", `weir_not_ready{reason="no_interface"} 1`)
			r.check(r.Plug(r.Balancer))
			r.await("/metrics", fmt.Sprintf(`weir_port_recoveries_total{port="eth1"} %d`, round))
			wantAlive()
		}
		r.check(lab.Await(r.t.Context(), "no more descriptors and buffers than before", func() (bool, error) {
			return r.descriptors() <= descriptors && r.status().Ports[0].BuffersInUse <= before.BuffersInUse+128, nil
		}))
		if after := r.status().Ports[0]; after.Received <= before.Received || after.Fault != "" {
			r.t.Errorf("the port went from %+v to %+v", before, after)
		}
		r.unplug() // a stop must not need the port
		r.await("/readyz", "no_interface: ")
		r.check(r.weir.Stop())
	})
}

func TestTheInterfaceAppearsLate(t *testing.T) {
	eachDriver(t, func(r *rig, keys string) {
		r.unplug()
		r.start(keys)
		r.await("/readyz", `no_interface: port "eth1": there is no interface`)
		r.check(r.weir.Stop())
		r.start(keys)
		r.await("/readyz", "no_interface: ")
		r.check(r.Plug(r.Balancer))
		r.hold()()
	})
}

func TestTheMACAndMTUChange(t *testing.T) {
	eachDriver(t, func(r *rig, keys string) {
		r.start(keys + ", mtu: 1500")
		wantAlive := r.hold()
		r.check(r.Balancer.IP("link set " + lab.Interface + " address 02:00:00:00:00:77"))
		wantAlive()

		// A veth takes frames a little beyond its MTU, so these reach weir and are too long to leave.
		r.check(r.Balancer.IP("link set " + lab.Interface + " mtu 1496"))
		r.check(lab.Await(r.t.Context(), "a warning", func() (bool, error) {
			return strings.Contains(r.weir.Log(), "MTU has fallen"), nil
		}))
		wantAlive()
		for _, b := range r.Backends { // for servers that take uploads
			r.check(b.Stop())
			r.check(b.Do(func() error {
				stop, err := lab.Serve(b.Name, lab.VIP4)
				if err == nil {
					r.t.Cleanup(func() { r.check(stop()) })
				}
				return err
			}))
		}
		before := r.status().Packets.Generated
		r.check(r.Client.Upload(r.t.Context(), lab.VIP4, 1<<20))
		if pieces := r.status().Packets.Generated - before; pieces < 100 {
			r.t.Errorf("only %d segments were split to fit", pieces)
		}
	})
}

// No device here raises these events, so testdata/inject.c does. These drivers cannot reset, so both end in a new device.
func TestTheDriverRaisesAnEvent(t *testing.T) {
	eachDriver(t, func(r *rig, keys string) {
		testenv.Commands(r.t, "cc", "pkg-config")
		dir := r.t.TempDir()
		library, fifo := filepath.Join(dir, "inject.so"), filepath.Join(dir, "events")
		const build = `cc -shared -fPIC -o "$0" testdata/inject.c $(pkg-config --cflags --libs libdpdk)`
		if out, err := exec.Command("sh", "-c", build, library).CombinedOutput(); err != nil {
			r.t.Fatalf("%v: %s", err, out)
		}
		r.check(unix.Mkfifo(fifo, 0o600))
		r.start(keys, "LD_PRELOAD="+library, "INJECT_FIFO="+fifo)
		wantAlive := r.hold()
		for i, c := range []struct{ event, reason string }{{"r", "port_reset"}, {"x", "port_failed"}} {
			seen := len(r.weir.Log())
			r.check(os.WriteFile(fifo, []byte(c.event), 0))
			r.await("/metrics", fmt.Sprintf(`weir_port_recoveries_total{port="eth1"} %d`, i+1))
			wantAlive()
			if news := r.weir.Log()[seen:]; !strings.Contains(news, "not ready") || !strings.Contains(news, c.reason) {
				r.t.Errorf("no withdrawal for %s:\n%s", c.reason, news)
			}
		}
		r.check(r.weir.Stop())
	})
}
