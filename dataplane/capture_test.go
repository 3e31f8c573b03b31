package dataplane_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/bpf"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/nic"
)

func (r *rig) capture(o handle.CaptureOptions) handle.Capture {
	r.t.Helper()
	c, err := r.plane.Capture(o)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (r *rig) wantVerdicts(c handle.Capture, want ...string) (frames [][]byte) {
	r.t.Helper()
	var got []string
	c.Drain(func(p handle.Captured) { got, frames = append(got, p.Verdict), append(frames, bytes.Clone(p.Frame)) })
	if !slices.Equal(got, want) {
		r.t.Fatalf("the verdicts are %q, want %q", got, want)
	}
	return frames
}

// onlyUDP is a filter for untagged IPv4.
func onlyUDP(t *testing.T) *bpf.VM {
	vm, err := bpf.NewVM([]bpf.Instruction{
		bpf.LoadAbsolute{Off: 23, Size: 1}, bpf.JumpIf{Val: 17, SkipFalse: 1}, bpf.RetConstant{Val: 1}, bpf.RetConstant{},
	})
	if err != nil {
		t.Fatal(err)
	}
	return vm
}

func TestCaptureKeepsFramesAsReceived(t *testing.T) {
	eachPath(t, setup{traits: nic.Traits{Kernel: nic.TapKernel}}, func(t *testing.T, r *rig, p path) {
		c := r.capture(handle.CaptureOptions{Snap: 2000})
		in := [][]byte{inbound(0, p.inner.tcp().ip()), inbound(0, p.inner.tcp().toPort(81).ip()), inbound(0, forHost(p.inner).ip())}
		r.wantOutput(p, r.only(r.sendFrames(in...)), p.delivered(p.inner.tcp()).ip())
		name := r.plane.Status().Services[0].Backends[0].Name
		if got := r.wantVerdicts(c, "forwarded to tcp/"+name, "dropped: no_service", "to the kernel"); !slices.EqualFunc(got, in, bytes.Equal) {
			t.Errorf("captured %x, want %x", got, in)
		}
	})
}

func TestCaptureFollowsAwkwardFrames(t *testing.T) {
	nat := path{config.NAT, ipv4, ipv4}
	r := newRig(t, setup{services: nat.services()})
	c := r.capture(handle.CaptureOptions{Snap: 2000})
	r.send(nat.delivered(ipv4.tcp()).reply().ip())
	r.wantVerdicts(c, "forwarded to the client")

	loose := ipv4.udp().sized(1800)
	loose.mayFragment = true
	r.wantCount(r.send(loose.ip()), 2)
	r.wantVerdicts(c, "forwarded to udp/192.0.2.11:8080")

	r.send(loose.fragments(800)[1])
	r.wait(3 * time.Second)
	r.wantVerdicts(c, "held", "dropped: fragment_timeout (after it was held)")

	r.ports[0].Refuse = 1
	r.send(ipv4.tcp().ip(), ipv4.tcp().ip())
	r.wantVerdicts(c, "forwarded to tcp/192.0.2.11:8080", "dropped: tx_full")

	m := r.load(0, inbound(0, ipv4.tcp().ip()))
	m.Flags, m.VLAN = nic.RxVLANStripped, 7
	r.wait(0)
	wantFrame(t, r.wantVerdicts(c, "dropped: not_for_us")[0], inbound(7, ipv4.tcp().ip()))
}

func TestCaptureSelects(t *testing.T) {
	r := newRig(t, setup{services: path{config.DSR, ipv4, ipv4}.services()})
	c := r.capture(handle.CaptureOptions{Filter: onlyUDP(t), OnlyDrops: true, Snap: 20})
	r.reload(r.services) // a capture outlasts views
	r.send(ipv4.udp().ip(), ipv4.tcp().toPort(81).ip(), ipv4.udp().toPort(81).ip())
	wantFrame(t, r.wantVerdicts(c, "dropped: no_service")[0], inbound(0, ipv4.udp().toPort(81).ip())[:20])

	if _, err := r.plane.Capture(handle.CaptureOptions{Snap: 20}); err == nil || !strings.Contains(err.Error(), "another capture") {
		t.Errorf("a second capture: %v", err)
	}
	c.Stop()
	r.send(ipv4.udp().toPort(81).ip())
	r.wantVerdicts(c)
	r.capture(handle.CaptureOptions{Snap: 20})
}

func TestCaptureCountsWhatItCannotKeep(t *testing.T) {
	const n = 1000
	r := newRig(t, setup{services: path{config.DSR, ipv4, ipv4}.services()})
	c := r.capture(handle.CaptureOptions{Snap: 65535})
	r.wantCount(r.send(slices.Repeat([][]byte{ipv4.udp().ip()}, n)...), n)
	if kept := c.Drain(func(handle.Captured) {}); c.Lost() == 0 || kept+int(c.Lost()) != n {
		t.Errorf("kept %d and lost %d of %d", kept, c.Lost(), n)
	}
}

func TestCaptureDoesNotAllocate(t *testing.T) {
	r := newRig(t, setup{services: path{config.DSR, ipv4, ipv4}.services()})
	c := r.capture(handle.CaptureOptions{Filter: onlyUDP(t), Snap: 2000})
	q, frame, burst := r.ports[0], inbound(0, ipv4.udp().ip()), make([]*nic.Mbuf, 1)
	q.Sent = func(*nic.Mbuf) { r.sent++ }
	allocations := testing.AllocsPerRun(100, func() {
		q.Waiting = burst[:0]
		r.load(0, frame)
		r.plane.Step(0, r.queues)
	})
	if kept := c.Drain(func(handle.Captured) {}); allocations != 0 || kept != int(r.fed) {
		t.Errorf("%v allocations a burst; kept %d of %d frames", allocations, kept, r.fed)
	}
}
