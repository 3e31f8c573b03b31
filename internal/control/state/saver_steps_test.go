package state

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/agent"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/handle"
)

// An idlePlane has no flows, and counts how often they are read.
type idlePlane struct {
	handle.Records
	scans atomic.Int64
}

func (*idlePlane) Publish(*backends.Snapshot) {}
func (*idlePlane) Purged() uint64             { return 0 }
func (*idlePlane) FlowTotals() flows.Totals   { return flows.Totals{} }
func (*idlePlane) Traces() *flows.Traces      { return nil }

func (p *idlePlane) Flows(func([]flows.Place, []flows.Record) bool) bool {
	p.scans.Add(1)
	return true
}

func TestPercentagesSpareTheDiskAndADrainDoesNot(t *testing.T) {
	cfg, err := config.Parse("test", []byte(`ports: [{interface: eth1}]
services: [{name: web, vip: 198.51.100.1, port: 80, agent: {port: 5555}, backends: [{address: 192.0.2.11}]}]`))
	check(t, err)
	synctest.Test(t, func(t *testing.T) {
		plane := &idlePlane{}
		control, err := backends.Start(cfg, backends.Options{Dataplane: plane, Checked: true})
		check(t, err)
		t.Cleanup(control.Stop)
		s := &Saver{dir: open(t, t.TempDir()), log: zap.NewNop(), plane: plane, control: control}
		var loops sync.WaitGroup
		t.Cleanup(loops.Wait)
		loops.Go(func() { s.standingsLoop(t.Context()) })
		loops.Go(func() { s.flowsLoop(t.Context()) })
		for _, step := range []struct {
			say, saved string
			scans      int64
		}{
			{"10%", "10%", 2}, {"20%", "10%", 2}, {"30%", "10%", 2}, {"40%", "40%", 2}, {"drain", "drain 40%", 4},
		} {
			said, _ := agent.Parse(step.say)
			check(t, control.ReportAgents([]backends.AgentReply{{Check: control.Snapshot().Services[0].Backends[0].Agent.Check, State: said}}))
			time.Sleep(stepsDelay * 2 / 5)
			synctest.Wait()
			saved, err := s.dir.LoadStandings()
			check(t, err)
			if saved[0].Agent != step.saved || plane.scans.Load() != step.scans {
				t.Errorf("after %q, %q is saved, and the flows %d times; want %+v", step.say, saved[0].Agent, plane.scans.Load(), step)
			}
		}
	})
}
