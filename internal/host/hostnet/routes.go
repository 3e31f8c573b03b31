package hostnet

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/route"
)

const (
	// maxCopied is the most routes of one family that weir copies.
	maxCopied = 1000
	// routePauseFactor is the pause after reading routes, as a multiple of its duration. It keeps a
	// routing daemon's churn to a fiftieth of a CPU, up to maxRoutePause.
	routePauseFactor = 50
	maxRoutePause    = 2 * time.Second

	routeGroups = unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_IPV4_RULE |
		1<<(unix.RTNLGRP_IPV6_RULE-1) | 1<<(unix.RTNLGRP_NEXTHOP-1)
)

// routes follows the kernel's routes. It copies a small, plain main table. From the moment that the
// table is anything else, it asks for one destination at a time.
type routes struct {
	// alarm has a socket of its own, so that a storm of routes cannot crowd out a neighbour's change.
	alarm     *Alarm
	dumps     *querier // nil once demand is set
	demand    *demand
	lookups   *querier
	outdated  bool
	notBefore time.Time
}

func (r *routes) open() (err error) {
	if r.alarm, err = NewAlarm(routeGroups, nil); err != nil {
		return err
	}
	if r.dumps, err = openQuerier(); err != nil {
		return err
	}
	r.lookups, err = openQuerier()
	return err
}

func (r *routes) close() {
	if r.alarm != nil {
		r.alarm.Close()
	}
	for _, q := range []*querier{r.dumps, r.lookups} {
		if q != nil {
			q.close()
		}
	}
}

// watchRoutes reads the routes again if they may have changed, and the last reading was long enough ago.
func (h *Host) watchRoutes(now time.Time) {
	r := &h.routes
	if r.demand != nil {
		h.work.nextHops = r.demand.age(now) || h.work.nextHops
	}
	if now.Before(r.notBefore) {
		return
	}
	if r.outdated = r.alarm.Rang() || r.outdated; !r.outdated {
		return
	}
	start := time.Now()
	err := h.readRoutes()
	pause := min(routePauseFactor*time.Since(start), maxRoutePause)
	if err != nil {
		h.warn("cannot read the kernel's routes; keeping the last ones and trying again", err)
		pause = time.Second
	}
	r.notBefore = now.Add(max(pause, 5*tick))
}

func (h *Host) readRoutes() error {
	r := &h.routes
	r.outdated = true
	if r.demand == nil {
		obstacle, err := h.copyRoutes()
		if obstacle == "" {
			r.outdated = err != nil
			return err
		}
		h.log.Info("asking the kernel for each route from now on", zap.String("reason", obstacle))
		r.dumps.close()
		r.dumps, r.demand, h.topology.routes, h.work.nextHops = nil, newDemand(), nil, true
	}
	r.demand.changed = true
	err := h.pinRoutes()
	r.outdated = err != nil
	return err
}

// copyRoutes copies the main table, or says why a copy would not do.
func (h *Host) copyRoutes() (obstacle string, err error) {
	if policy, err := h.routes.dumps.hasPolicy(); err != nil {
		return "", fmt.Errorf("list rules: %w", err)
	} else if policy {
		return "the host has policy rules", nil
	}
	type ranked struct {
		route.Route
		metric uint32
	}
	var found []ranked
	err = h.routes.dumps.eachRoute(unix.RT_TABLE_MAIN, maxCopied, func(k *kernelRoute) {
		if k.object != 0 && len(k.hops) == 0 {
			obstacle = "routes use nexthop objects"
		}
		if r, ok := h.topology.convert(k, nil); ok {
			found = append(found, ranked{r, k.metric})
		}
	})
	if errors.Is(err, errTooMany) {
		return fmt.Sprintf("the main table has over %d routes", maxCopied), nil
	} else if err != nil {
		return "", fmt.Errorf("list routes: %w", err)
	}
	slices.SortStableFunc(found, func(a, b ranked) int { return cmp.Compare(a.metric, b.metric) })
	copied := make([]route.Route, len(found))
	for i, r := range found {
		copied[i] = r.Route
	}
	if !reflect.DeepEqual(copied, h.topology.routes) {
		h.topology.routes, h.work.nextHops = copied, true
	}
	return obstacle, nil
}

// convert turns a kernel route into weir's, keeping only the next hops on weir's ports, which it appends
// to room. A route with none is skipped, as it would be for a socket bound to a device.
func (t *topology) convert(k *kernelRoute, room []route.Via) (route.Route, bool) {
	r := route.Route{Prefix: k.prefix, MTU: k.mtu, Source: k.source, Via: room}
	if k.tos != 0 || k.kind != unix.RTN_UNICAST {
		return r, k.tos == 0 && k.rejects()
	}
	for _, hop := range k.hops {
		if port := slices.IndexFunc(t.links, func(l link) bool { return l.index == hop.link }); port >= 0 && hop.link != 0 && !hop.unusable {
			r.Via = append(r.Via, route.Via{Port: port, Gateway: hop.gateway, Weight: float64(hop.weight)})
		}
	}
	return r, len(r.Via) > 0
}
