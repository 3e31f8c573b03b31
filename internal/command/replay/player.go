package replay

import (
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

// secret is fixed so that the tables behave the same in every run.
const secret = 0x9e3779b97f4a7c15

// player drives a dataplane of one lcore and one port.
type player struct {
	dataplane *dataplane.Dataplane
	control   *backends.Controller
	now       time.Duration
	handled   uint64
}

func newPlayer(cfg *config.Config, log *zap.Logger) (*player, error) {
	d, err := dataplane.New(dataplane.Options{
		Flows:  cfg.Flows,
		Ports:  []nic.Traits{{AnyMAC: true, Captured: true, Kernel: nic.SharedKernel}},
		Lcores: []int{-1},
		Secret: secret,
	})
	if err != nil {
		return nil, err
	}
	d.SetRoutes(route.Offline(cfg.Ports[0]))
	control, err := backends.Start(cfg, backends.Options{Dataplane: d, Log: log})
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return &player{dataplane: d, control: control}, nil
}

func (p *player) close() error {
	p.control.Stop()
	return p.dataplane.Close()
}

func (p *player) play(q *queue, reloads []stage, in *capture) error {
	for _, s := range reloads {
		if err := p.playTo(q, in.framesAt[s.After]); err != nil {
			return err
		}
		if err := p.control.Apply(s.config); err != nil {
			return s.failed(err)
		}
		p.dataplane.SetRoutes(route.Offline(s.config.Ports[0]))
		p.dataplane.Step(p.now, []nic.Queue{q}) // the lcore sees it even if no packet follows
	}
	if err := p.playTo(q, in.frames); err != nil {
		return err
	}
	p.dataplane.Flush([]nic.Queue{q})
	return q.err
}

// playTo returns once exactly that many packets have been handled.
func (p *player) playTo(q *queue, packets uint64) error {
	queues := []nic.Queue{q}
	for p.handled < packets && q.err == nil {
		burst, now, err := q.next(packets - p.handled)
		if err != nil {
			return err
		}
		q.burst, p.now = burst, now
		p.dataplane.Step(now, queues)
		p.handled += uint64(len(burst))
	}
	return q.err
}

// status leaves out the lcore's load, which would differ from run to run.
func (p *player) status() report.Status {
	status := p.dataplane.Status()
	status.Lcores = nil
	return status
}
