package cluster

import (
	"strings"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/agent"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func withKey(key, text string) string {
	return strings.Replace(text, "backends:", key+", backends:", 1)
}

// No flow is displaced on the node that serves it, and yet the other would send many elsewhere.
func TestFlowsKeepTheirBackendsOnANodeWithOtherWeights(t *testing.T) {
	t.Parallel()
	for name, differ := range map[string]func(*rig){
		"agent: {port: 5555}": func(r *rig) {
			asked := r.Control.Snapshot().Services[0].Backends[0].Agent.Check
			check(r.tb, r.Control.ReportAgents([]backends.AgentReply{{Check: asked, State: agent.State{Percent: 1, HasPercent: true}}}))
		},
		"slow_start: 1h": func(r *rig) {
			r.reload(withKey("slow_start: 1h", document("b")+small))
			r.reload(withKey("slow_start: 1h", plain))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newServer(t, "")
			one, two := s.node("one", withKey(name, plain)), s.node("two", withKey(name, plain))
			differ(two)
			if one.agrees(two) || one.identity().Backends != two.identity().Backends {
				t.Fatal("the nodes must differ in their weights, and not in their configs")
			}
			one.open(0, many/2)
			two.open(many/2, many)
			await(t, "each knows the other's flows", func() bool { return two.agrees(one) })
		})
	}
}

func TestVaryingServicesShareWhatLasts(t *testing.T) {
	p := scanPlan{varying: map[string]bool{"web": true}}
	for r, want := range map[flows.Record]bool{
		{Traits: flows.Traits{Rank: flows.Lasting}}:               true,
		{Persistence: true}:                                       true,
		{Traits: flows.Traits{Rank: flows.Unconfirmed}}:           false,
		{Traits: flows.Traits{Rank: flows.Lasting, Young: true}}:  false,
		{Traits: flows.Traits{Rank: flows.Lasting, Closed: true}}: false,
	} {
		_, got := p.wants(&r, &flows.Place{Service: "web", Protocol: wire.UDP})
		if _, other := p.wants(&r, &flows.Place{Service: "dns", Protocol: wire.UDP}); got != want || other {
			t.Errorf("%+v is shared: %t, and in another service: %t", r, got, other)
		}
	}
}
