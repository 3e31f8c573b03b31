package daemon

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

// Lookup implements admin.Daemon.
func (d *daemon) Lookup(t report.Tuple) report.Lookup { return d.plane.Lookup(t) }

// Flows implements admin.Daemon.
func (d *daemon) Flows(ctx context.Context, filter admin.FlowFilter, visit func(*report.Flow) bool) error {
	if err := checkFilter(d.control.Snapshot().Config, filter); err != nil {
		return err
	}
	var f report.Flow
	wanted := true
	complete := d.plane.Flows(func(places []flows.Place, records []flows.Record) bool {
		for i := 0; i < len(records) && wanted; i++ {
			if p := &places[records[i].Place]; !records[i].Persistence && fits(filter.Service, p.Service) && fits(filter.Backend, p.Backend) {
				f = describeFlow(p, &records[i])
				wanted = visit(&f)
			}
		}
		return wanted && ctx.Err() == nil
	})
	complete = complete && d.plane.Connections(func(c *handle.Connection) bool {
		if fits(filter.Service, c.Service) && fits(filter.Backend, c.Backend) {
			f = describeConnection(c)
			wanted = visit(&f)
		}
		return wanted && ctx.Err() == nil
	})
	if wanted && !complete {
		return errors.New("weir is stopping")
	}
	return nil
}

func fits(wanted, name string) bool { return wanted == "" || wanted == name }

// checkFilter refuses a misspelt name, which would look like a backend without flows.
func checkFilter(cfg *config.Config, filter admin.FlowFilter) error {
	found := filter.Service == ""
	for i := range cfg.Services {
		if s := &cfg.Services[i]; fits(filter.Service, s.Name) {
			found = true
			if slices.ContainsFunc(s.Backends, func(b config.Backend) bool { return b.Name == filter.Backend }) {
				return nil
			}
		}
	}
	switch {
	case !found:
		return fmt.Errorf("there is no service %q; `weir status` lists them", filter.Service)
	case filter.Backend == "":
		return nil
	case filter.Service == "":
		return fmt.Errorf("there is no backend %q; `weir status` lists them", filter.Backend)
	}
	return fmt.Errorf("service %q has no backend %q; `weir status` lists them", filter.Service, filter.Backend)
}

func kindOf(r *flows.Record) flows.Kind {
	switch {
	case r.HalfOpen:
		return flows.KindHalfOpen
	case r.Closed:
		return flows.KindClosed
	case r.Rank == flows.Unconfirmed:
		return flows.KindUnconfirmed
	case r.Rank == flows.Silent:
		return flows.KindSilent
	}
	return flows.KindConversation
}

func describeFlow(p *flows.Place, r *flows.Record) report.Flow {
	f := report.Flow{
		Tuple: report.Tuple{
			Protocol: string(config.TCP), Client: netip.AddrPortFrom(r.Client.IP(), r.ClientPort), VIP: netip.AddrPortFrom(p.VIP, r.Port),
		},
		Service: p.Service, Backend: p.Backend, State: "open", Table: "efd", Kind: kindOf(r).String(),
		IdleSeconds: float64(r.Idle) / 1000, Displaced: r.Displaced,
	}
	if p.Protocol == wire.UDP {
		f.Protocol = string(config.UDP)
	}
	if r.Young {
		f.Table = "recent"
	}
	if r.Closed {
		f.State = "closed"
	} else if r.Unconfirmed {
		f.State = "new"
	}
	return f
}

func describeConnection(c *handle.Connection) report.Flow {
	f := report.Flow{
		Tuple:   report.Tuple{Protocol: string(config.TCP), Client: c.Client, VIP: c.VIP},
		Service: c.Service, Backend: c.Backend, State: "new", Table: "fullnat", Kind: c.Kind().String(),
		IdleSeconds: float64(c.Idle) / 1000, Displaced: c.Displaced, Source: c.Source,
	}
	if c.Protocol == wire.UDP {
		f.Protocol = string(config.UDP)
	}
	if c.Established() {
		f.State = "open"
	} else if c.Kind() == flows.KindClosed {
		f.State = "closed"
	}
	return f
}
