package cluster

import (
	"fmt"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
)

func fromSource(host int) string {
	return strings.Replace(plain, "ipip", fmt.Sprintf("fullnat, fullnat: {sources: [192.0.2.%d]}", host), 1)
}

func TestTwoNodesWithOneSource(t *testing.T) {
	s := newServer(t, "")
	one, two := s.node("one", fromSource(201)), s.node("two", fromSource(201))
	await(t, "a warning", func() bool {
		return strings.Contains(fmt.Sprint(one.Status().Warnings), `node "two" also has the fullnat source 192.0.2.201`)
	})
	check(t, two.Apply(parse(t, fromSource(202))))
	await(t, "no warning", func() bool {
		two.Plane.ReleaseSources()
		return len(one.Status().Warnings) == 0
	})
}

func TestFullNATConnectionsAddUpAndAreNotShared(t *testing.T) {
	s := newServer(t, "")
	one, two := s.node("one", fromSource(201)), s.node("two", fromSource(202))
	onA := func(r *rig) report.Backend { return r.Plane.Status().Services[0].Backends[0] }
	open := func() { // no backend answers, so they count only while they keep sending
		one.send(0, many, wire.SYN)
		two.send(many, 2*many, wire.SYN)
	}
	open()
	check(t, one.Override("web", "a", new(0.0)))
	await(t, "the sum of both nodes", func() bool {
		open()
		got := one.Draining("web", onA(one))
		return got.Incomplete == "" && onA(one).Flows > 0 && onA(two).Flows > 0 && got.Flows == onA(one).Flows+onA(two).Flows
	})
	if n := one.count(func(flows.Record) bool { return true }); n > 0 || one.Status().Sent > 0 {
		t.Errorf("%d connections are among the flows, and %d were sent", n, one.Status().Sent)
	}
}
