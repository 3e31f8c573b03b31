package dataplane_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
)

const (
	// tiny sends all but a few flows to the overflow tables.
	tiny = "max_flows: 20,"
	// otherFirst is a service that gives those behind it other VIP ids and backend ids.
	otherFirst = "- {name: other, vip: 198.51.100.99, port: 80, backends: [{name: b0, address: 192.0.2.11}]}\n"
)

func openState(t *testing.T, path string) *state.Dir {
	t.Helper()
	dir, err := state.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { dir.Close() })
	return dir
}

// restart carries the flows through the files to a new dataplane, which has another secret.
func (r *rig) restart(services string) *rig {
	r.t.Helper()
	dir := openState(r.t, r.t.TempDir())
	_, flowsErr := dir.SaveFlows(r.plane.Flows, state.All)
	_, tracesErr := dir.SaveTraces(r.plane.Traces())
	if err := errors.Join(flowsErr, tracesErr); err != nil {
		r.t.Fatal(err)
	}
	return resume(r.t, dir, setup{services: services, secret: r.secret + 1})
}

func resume(t *testing.T, dir *state.Dir, s setup) *rig {
	t.Helper()
	r := newRig(t, s)
	traces, err := dir.LoadTraces()
	if traces != nil {
		r.plane.Inherit(traces)
	}
	if err = errors.Join(err, dir.LoadFlows(func(p []flows.Place, some []flows.Record) { r.plane.Restore(p, some) })); err != nil {
		t.Fatal(err)
	}
	return r
}

// converse starts flows, and waits until the writer has stored or refused them.
func (r *rig) converse(all []packet) []int {
	all = slices.Clone(all)
	for i := range all {
		all[i].syn = !all[i].udp
	}
	picks := r.place(all)
	for i := range all {
		all[i].syn, all[i].payload = false, pattern(8)
	}
	r.place(all)
	r.wait(3 * time.Second)
	return picks
}

func (r *rig) wantFlows(want int) {
	r.t.Helper()
	got := 0
	for _, n := range r.plane.Census(r.plane.Outlook()) {
		got += int(n)
	}
	if got != want {
		r.t.Errorf("the backends have %d flows, want %d", got, want)
	}
}

func TestLostFlowsOutliveRestarts(t *testing.T) {
	for _, f := range families {
		for protocol, in := range map[string]packet{"tcp": f.tcp(), "udp": f.udp()} {
			r, all := newRig(t, setup{services: pool(f, protocol, tiny, 1, 1, 0)}), manyFlows(in, 600)
			first := r.converse(all[:300])
			drained := pool(f, protocol, tiny, 0, 0, 1)
			r = r.restart(otherFirst + drained)
			r.wantFlows(300)
			wantPicks(t, r.place(all[:100]), first[:100])
			r.wantFlows(300)
			first = append(first, r.converse(all[300:])...)
			wantShares(t, first[300:], 0, 0, 1)

			r = r.restart(strings.ReplaceAll(pool(f, protocol, tiny, 0, 1, 0), "name: b", "name: renamed"))
			r.wantFlows(600)
			wantPicks(t, r.place(all), first)
			r.wantFlows(600)
		}
	}
}

func TestInheritedTracesExpireAcrossRestarts(t *testing.T) {
	all, drained := manyFlows(ipv4.udp(), 200), pool(ipv4, "udp", tiny, 0, 1)
	r := newRig(t, setup{services: pool(ipv4, "udp", tiny, 1, 0)})
	if r.converse(all[:10]); r.plane.Traces() != nil {
		t.Error("there are traces although nothing was lost")
	}
	r.converse(all)
	timeout := time.Duration(r.control.Snapshot().Config.Flows.UDPTimeout)
	for range 2 {
		r = r.restart(drained)
		r.wait(timeout / 3)
	}
	wantShares(t, r.place(all[190:]), 1, 0)
	r = r.restart(pool(ipv4, "udp", "", 0, 1))
	if r.wait(timeout * 2 / 3); r.plane.Traces() != nil {
		t.Error("the traces have outlived their flows")
	}
	wantShares(t, r.place(all[100:190]), 0, 1)
}

func TestOldWeightsOutliveRestarts(t *testing.T) {
	// Many more flows than the overflow table holds.
	all, pinned := manyFlows(ipv4.tcp(), 9000), ipv4.tcp()
	pinned.src = at(ipv4.backend(40), 999)
	keys := tiny + "pins: [{source: " + pinned.src.Addr().String() + "/32, backend: b1}],"
	drained := pool(ipv4, "tcp", tiny, 0, 0, 1)
	for _, drainsFirst := range []bool{true, false} {
		r := newRig(t, setup{services: pool(ipv4, "tcp", keys, 1000, 300, 0)})
		first := r.converse(all)
		if drainsFirst {
			r.reload(drained)
		}
		r = r.restart(otherFirst + drained).restart(strings.ReplaceAll(drained, "name: b", "name: renamed") + "hash_seed: another\n")
		wantPicks(t, r.place(all), first)
		wantShares(t, r.place(manyFlows(pinned, 50)), 0, 1, 0)
		pinned.syn = true
		wantShares(t, r.place(manyFlows(pinned, 100)[50:]), 0, 0, 1)
		pinned.syn = false
	}
}

func TestFlowsThatBeganAfterTheLastSaveOutliveACrash(t *testing.T) {
	all, drained := manyFlows(ipv4.tcp(), 9100), pool(ipv4, "tcp", tiny, 0, 1, 1)
	r := newRig(t, setup{services: pool(ipv4, "tcp", tiny, 1, 0, 0)})
	r.converse(all[:9000])
	r.reload(drained)
	dir, traces := openState(t, t.TempDir()), r.plane.Traces()
	traces.Interim = true
	if _, err := dir.SaveTraces(traces); err != nil {
		t.Fatal(err)
	}
	unsaved := r.converse(all[9000:])
	wantPicks(t, resume(t, dir, setup{services: drained}).place(all[9000:]), unsaved)
}

func TestClientsOutliveRestarts(t *testing.T) {
	var all, later []packet
	for i := range 100 {
		p := ipv4.tcp()
		p.src = at(ipv4.backend(50+i), 1024)
		all = append(all, p)
		p.syn = true
		later = append(later, p.fromPort(2000))
	}
	for _, keys := range []string{"", tiny} {
		keys += "affinity: source, persistence: 1h,"
		r := newRig(t, setup{services: pool(ipv4, "tcp", keys, 1, 1, 1)})
		first := r.converse(all)
		wantPicks(t, r.restart(otherFirst+pool(ipv4, "tcp", keys, 1, 1, 1000)).place(later), first)
	}
}

func TestInheritedTracesCostNoAllocation(t *testing.T) {
	all := manyFlows(ipv4.tcp(), 3000)
	r := newRig(t, setup{services: pool(ipv4, "tcp", tiny, 1, 0)})
	r.converse(all[:2000])
	r = r.restart(pool(ipv4, "tcp", "", 0, 1))
	var frames [][]byte
	for _, ip := range ips(all[1000:]) {
		frames = append(frames, inbound(0, ip))
	}
	r.ports[0].Sent = func(*nic.Mbuf) { r.sent++ }
	waiting := make([]*nic.Mbuf, 0, 1)
	if n := testing.AllocsPerRun(len(frames)-1, func() {
		r.ports[0].Waiting = waiting
		r.load(0, frames[0])
		frames = frames[1:]
		r.plane.Step(0, r.queues)
	}); n > 0 {
		t.Errorf("%v allocations for each packet", n)
	}
}

// The fixture is from a run with these services and flows, so it also guards the hash and a trace's bits.
func TestVersion1OfTheTraces(t *testing.T) {
	services := func(weights ...float64) string {
		return pool(ipv4, "udp", tiny, weights...) + strings.Replace(pool(ipv6, "tcp", tiny, weights...), "name: s", "name: s6", 1)
	}
	all := append(manyFlows(ipv4.udp(), 200), manyFlows(ipv6.tcp(), 1400)...)
	r := newRig(t, setup{services: services(1, 2, 0)})
	first := r.converse(all)
	path := t.TempDir()
	if err := os.CopyFS(path, os.DirFS("../internal/control/state/testdata/overloaded")); err != nil {
		t.Fatal(err)
	}
	r = resume(t, openState(t, path), setup{services: services(0, 0, 1), secret: 2})
	r.wantFlows(len(all))
	wantPicks(t, r.place(all), first)
	wantShares(t, r.place(manyFlows(ipv6.tcp(), 2000)[1400:]), 1./3, 2./3, 0)
}
