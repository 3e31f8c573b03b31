package backends

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/ratelimit"
)

var errStopped = errors.New("weir is stopping")

// Dataplane forwards packets according to snapshots.
type Dataplane interface {
	// Publish makes the snapshot the one that forwards.
	Publish(*Snapshot)
	// Purged returns a snapshot version. No lcore or flow still refers to a backend that was
	// removed in it or before.
	Purged() uint64
}

// Options configure a Controller.
type Options struct {
	Dataplane Dataplane
	Log       *zap.Logger
	// Checked says that the caller runs health checks and calls Report. Without it, every
	// backend counts as healthy, and agents and slow starts change no weight.
	Checked bool
	// Standings holds the overrides and health from an earlier run. Unknown backends are ignored.
	Standings []Standing
	// AtRisk, if set, reports whether new weights could break flows of this backend's service.
	AtRisk func(backend uint32) bool
	// Settled, if set, reports whether a server that Apply adds to the service with this index has long
	// been in service on other nodes. It gets no slow start.
	Settled func(service int, server netip.AddrPort) bool
}

// A Controller is the control goroutine. Its methods are messages to it, and safe for concurrent use.
type Controller struct {
	options  Options
	messages chan func()
	stop     func()
	stopping chan struct{}
	stopped  chan struct{}
	current  atomic.Pointer[Snapshot]

	// Only the goroutine touches these.
	pools []*pool
	ids   idAllocator
	// checked finds the backend of each check in force.
	checked map[*Check]position
	// stepped is when the last step was.
	stepped       time.Time
	steppedOutage ratelimit.Warning
}

// A position is a backend's position in the config.
type position struct{ service, backend int }

// Start publishes the first snapshot and starts the goroutine.
func Start(cfg *config.Config, o Options) (*Controller, error) {
	if o.Log == nil {
		o.Log = zap.NewNop()
	}
	c := &Controller{options: o, messages: make(chan func()), stopping: make(chan struct{}), stopped: make(chan struct{})}
	c.stop = sync.OnceFunc(func() { close(c.stopping) })
	c.current.Store(&Snapshot{superseded: make(chan struct{})})
	pools := nextPools(nil, cfg.Services, o.Checked)
	restore(pools, o.Standings)
	if err := c.install(cfg, pools); err != nil {
		return nil, err
	}
	go c.run()
	return c, nil
}

func (c *Controller) run() {
	defer close(c.stopped)
	for {
		select {
		case message := <-c.messages:
			message()
		case <-c.nextDeadline():
			c.expireDrains()
		case <-c.nextStep():
			c.step()
		case <-c.stopping:
			return
		}
	}
}

// call runs f on the goroutine and waits for it.
func (c *Controller) call(f func() error) error {
	result := make(chan error, 1)
	select {
	case c.messages <- func() { result <- f() }:
		return <-result
	case <-c.stopping:
		return errStopped
	}
}

// Stop ends the goroutine. The last snapshot stays in force.
func (c *Controller) Stop() {
	c.stop()
	<-c.stopped
}

// Snapshot is the one last published.
func (c *Controller) Snapshot() *Snapshot { return c.current.Load() }

// Apply switches to a new config, or changes nothing and says why.
func (c *Controller) Apply(cfg *config.Config) error {
	return c.call(func() error {
		pools := nextPools(c.pools, cfg.Services, c.options.Checked)
		c.warmSettled(pools)
		return c.install(cfg, pools)
	})
}

func (c *Controller) install(cfg *config.Config, pools []*pool) error {
	next := &Snapshot{Version: c.Snapshot().Version + 1, Config: cfg}
	for _, p := range pools {
		s, err := p.service()
		if err != nil {
			return err
		}
		next.Services = append(next.Services, s)
	}
	if err := c.assignIDs(pools, next); err != nil {
		return err
	}
	c.pools, c.checked = pools, positionsByCheck(pools)
	c.publish(next)
	return nil
}

// An edit is a change that is not yet committed. It maps a service's index to a copy of its pool.
type edit map[int]*pool

func (e edit) member(pools []*pool, at position) *member {
	if e[at.service] == nil {
		p := *pools[at.service]
		p.members = slices.Clone(p.members)
		e[at.service] = &p
	}
	return &e[at.service].members[at.backend]
}

// commit publishes an edit, all of it or none, and rebuilds only the services that it touched.
func (c *Controller) commit(e edit) error { return c.commitAs(e, 0) }

func (c *Controller) commitAs(e edit, steps uint64) (err error) {
	if len(e) == 0 {
		return nil
	}
	old := c.Snapshot()
	next := &Snapshot{Version: old.Version + 1, Steps: steps, Config: old.Config, Services: slices.Clone(old.Services)}
	for i, p := range e {
		if next.Services[i], err = p.service(); err != nil {
			return err
		}
	}
	for i, p := range e {
		c.pools[i] = p
	}
	c.publish(next)
	return nil
}

// assignIDs gives ids to the new backends and takes back those of the removed.
func (c *Controller) assignIDs(pools []*pool, next *Snapshot) error {
	kept, needed := make([]bool, c.ids.next), 0
	for _, p := range pools {
		for _, m := range p.members {
			if m.needsID {
				needed++
			} else {
				kept[m.id] = true
			}
		}
	}
	if needed > c.ids.reclaim(c.options.Dataplane.Purged()) {
		return errors.New("the flows of earlier removed backends are still being cleared; try again in a few seconds")
	}
	for _, p := range c.pools {
		for _, m := range p.members {
			if !kept[m.id] {
				c.ids.release(m.id, next.Version)
			}
		}
	}
	for i, p := range pools {
		for j := range p.members {
			if m := &p.members[j]; m.needsID {
				m.id, m.needsID = c.ids.take(), false
				next.Services[i].Backends[j].ID = m.id
			}
		}
	}
	return nil
}

func (c *Controller) publish(s *Snapshot) {
	s.superseded = make(chan struct{})
	c.options.Dataplane.Publish(s)
	close(c.current.Swap(s).superseded)
}
