package dataplane

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/offheap"
	"github.com/weir-lb/weir/internal/packet/ring"
	"github.com/weir-lb/weir/internal/packet/route"
)

// With nothing to do the writer sleeps for writerRest, or for longer while no packet comes.
const (
	writerRest     = 5 * time.Millisecond
	writerIdleRest = 50 * time.Millisecond
)

// An engine is the lcores and the tables that they share. Package handle documents its exported methods.
type engine struct {
	options Options
	arena   offheap.Arena
	store   *flows.Store
	lcores  []*lcore
	// fromKernel has a ring for each port with a tap device.
	fromKernel []*ring.Ring
	start      time.Time
	stepped    time.Duration // how far Step has come

	mu   sync.Mutex // held while a new view is built
	view atomic.Pointer[view]
	// settled is the tables that the last ReleaseSources saw.
	settled atomic.Pointer[fullNATTables]
}

func newEngine(o Options) (*engine, error) {
	store, err := flows.NewStore(flows.Options{Capacity: o.Flows.Capacity, Recent: o.Flows.Recent, Nodes: o.Lcores, Secret: o.Secret})
	if err != nil {
		return nil, err
	}
	d := &engine{options: o, store: store, start: time.Now()}
	d.fromKernel = d.kernelRings(offheap.AnyNode)
	for i, node := range o.Lcores {
		d.lcores = append(d.lcores, newLcore(d, i, node))
	}
	d.connectLcores()
	if err := d.arena.Err(); err != nil {
		return nil, errors.Join(fmt.Errorf("no memory for the lcores: %w", err), d.Close())
	}
	d.view.Store(&view{snapshot: &backends.Snapshot{Config: &config.Config{}}, routes: &route.Table{}, tables: newConfigTables(nil, nil, &configTables{})})
	return d, nil
}

func (d *engine) Close() (err error) {
	if v := d.view.Load(); v != nil && v.conns != nil {
		err = v.conns.Close()
	}
	return errors.Join(err, d.store.Close(), d.arena.Free())
}

func (d *engine) Publish(s *backends.Snapshot) {
	d.mu.Lock()
	defer d.mu.Unlock()
	old := d.view.Load()
	next := d.nextView(old, s, old.routes)
	for id, owner := range next.rules.Owners {
		if owner != 0 && (id >= len(old.rules.Owners) || old.rules.Owners[id] == 0) {
			for _, l := range d.lcores {
				l.traffic[id] = traffic{} // the id may have been another backend's
			}
			d.store.ResetBackend(uint32(id))
		}
	}
	d.store.Use(&next.rules)
	d.view.Store(next)
}

func (d *engine) SetRoutes(t *route.Table) {
	d.mu.Lock()
	defer d.mu.Unlock()
	old := d.view.Load()
	d.view.Store(d.nextView(old, old.snapshot, t))
}

func (d *engine) Routes() *route.Table { return d.view.Load().routes }

func (d *engine) Purged() uint64 { return d.store.Purged() }

func (d *engine) RunWriter(ctx context.Context) {
	var seen uint64
	for rest := writerRest; ctx.Err() == nil; {
		if d.store.Work(d.now()) {
			continue
		}
		rest = min(rest+time.Millisecond, writerIdleRest)
		if received := d.received(); received != seen {
			seen, rest = received, writerRest
		}
		time.Sleep(rest)
	}
}

func (d *engine) received() (n uint64) {
	for _, l := range d.lcores {
		n += atomic.LoadUint64(&l.counters.packets)
	}
	return n
}

// now is the lcores' clock, which in a replay follows the capture's timestamps.
func (d *engine) now() flows.Millis {
	return flows.Millis(atomic.LoadUint64(&d.lcores[0].counters.clock))
}
