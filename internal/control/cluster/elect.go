package cluster

import (
	"context"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/host/arping"
	"github.com/weir-lb/weir/internal/ratelimit"
	"github.com/weir-lb/weir/internal/report"
)

const (
	// handOverBeats is the longest that a node which stops waits for others to take its VIPs.
	handOverBeats = 2
	// blindRounds is how long a node that can ask neither NATS nor the link waits at its start.
	blindRounds = 12
	maxMACs     = 4096
)

// An election decides which L2 VIPs this node answers for. Only its own goroutine uses it, apart from the
// atomic fields.
type election struct {
	*Node
	ballot  atomic.Pointer[ballot]
	results atomic.Pointer[[]report.ElectedVIP]

	seats map[netip.Addr]*seat
	// names has the node of each MAC that a ballot has named. It outlasts the node's membership.
	names map[string]string
	heard map[uint64]bool // the instances of the last round
	// settled is true while this node has caught up and hears all that can reach NATS.
	settled, everSettled bool
	// patience keeps apart nodes that start together without NATS.
	patience int
	blind    ratelimit.Warning
}

// A seat is this node's view of one VIP.
type seat struct {
	readiness.VIP
	owned, contested bool
	// quiet counts the probes in a row that no node answered. At needed, this node takes the VIP.
	quiet, needed int
	// first is true if this node ranks first and knows it. onLink is the node that answered the last probe.
	first  bool
	onLink string
}

func newElection(n *Node) *election {
	e := &election{Node: n, names: map[string]string{}, patience: rand.N(4)}
	e.ballot.Store(new(ballot))
	e.results.Store(new([]report.ElectedVIP))
	return e
}

func (e *election) run(ctx context.Context) {
	for ctx.Err() == nil {
		verdict := e.Readiness.Verdict()
		if vacant := e.round(verdict); len(vacant) > 0 && e.probe(vacant) {
			continue
		}
		select {
		case <-verdict.Superseded():
		case <-e.heardBeat:
		case <-time.After(e.heartbeatInterval / 2):
		case <-ctx.Done():
		}
	}
}

// round decides on each VIP, and returns those that this node could take and no heard node answers for.
func (e *election) round(verdict *readiness.Verdict) (vacant []netip.Addr) {
	others, complete := e.members.voters()
	s, _ := e.current()
	e.settled = complete && s != nil && s.hasReplayed()
	e.everSettled = e.everSettled || e.settled
	announce := e.meet(others)
	vips := e.follow(verdict)
	ranks, err := newRanking(append(others, voter{e.Config.Node, e.instance, e.vote(verdict), true}))
	if err != nil {
		e.reject("a heartbeat", 1, err)
		return nil
	}
	results := make([]report.ElectedVIP, len(vips))
	for i, vip := range vips {
		seat, order := e.seats[vip], ranks.of(vip)
		was := seat.contested
		rival := e.decide(seat, order)
		announce = announce || seat.owned && was && !seat.contested
		if results[i] = e.result(seat, order, rival); rival == nil && !seat.owned && seat.Reason == "" {
			vacant = append(vacant, vip)
		} else {
			seat.quiet, seat.onLink = 0, ""
		}
	}
	e.Readiness.SetOwned(slices.DeleteFunc(vips, func(vip netip.Addr) bool { return !e.seats[vip].owned }))
	if announce {
		e.Plane.AnnounceAgain() // neighbours may have heard another node last
	}
	e.results.Store(&results)
	if next := e.vote(verdict); !maps.Equal(e.ballot.Swap(next).VIPs, next.VIPs) {
		wake(e.beatNow)
	}
	return vacant
}

// meet learns the other nodes' MACs, and reports whether one is new or back. It may have answered meanwhile.
func (e *election) meet(others []voter) (arrived bool) {
	if len(e.names) > maxMACs {
		clear(e.names)
	}
	heard := map[uint64]bool{}
	for _, v := range others {
		if v.heard {
			heard[v.instance], arrived = true, arrived || !e.heard[v.instance]
			for _, mac := range v.MACs {
				e.names[mac] = v.name
			}
		}
	}
	e.heard = heard
	return arrived
}

// follow gives each L2 VIP of the verdict a seat, and lists them.
func (e *election) follow(verdict *readiness.Verdict) (vips []netip.Addr) {
	seats := make(map[netip.Addr]*seat, len(e.seats))
	for _, vip := range verdict.VIPs {
		if vip.Announce != config.AnnounceL2 {
			continue
		}
		s := e.seats[vip.Address]
		if s == nil {
			s = new(seat)
		}
		s.VIP, seats[vip.Address], vips = vip, s, append(vips, vip.Address)
	}
	e.seats = seats
	return vips
}

func (e *election) vote(verdict *readiness.Verdict) *ballot {
	b := &ballot{VIPs: make(map[netip.Addr]standing, len(e.seats))}
	for vip, s := range e.seats {
		if s.Reason == "" && e.caughtUp.Load() {
			b.VIPs[vip] |= ready
		}
		if s.owned {
			b.VIPs[vip] |= answering
		}
	}
	if verdict.View != nil {
		for _, p := range verdict.View.Routes().Ports {
			b.MACs = append(b.MACs, net.HardwareAddr(p.MAC[:]).String())
		}
	}
	return b
}

// decide takes or gives up a VIP. It returns the best other node that is heard to answer for it, or nil.
// A node gives way only to one that already answers, so views that differ never leave a VIP without an owner.
func (e *election) decide(s *seat, order []voter) (rival *voter) {
	ahead, outranked, passed := 0, false, false
	for i, v := range order {
		if passed = passed || v.instance == e.instance; v.instance == e.instance {
			continue
		}
		if rival == nil && v.heard && v.is(answering, s.Address) {
			rival, outranked = &order[i], !passed
		}
		if !passed && v.is(ready, s.Address) && (v.heard || !e.settled) {
			ahead++
		}
	}
	s.first, s.needed = e.settled && ahead == 0 && s.Reason == "", max(2, 2*ahead+1)
	if s.first {
		s.needed = 1
	} else if !e.everSettled {
		s.needed += e.patience
	}
	switch {
	case s.owned && !s.Answerable():
		e.setOwned(s, false, "this node cannot forward it: "+string(s.Reason))
	case s.owned && s.Reason == report.NoBackend && e.everSettled && !e.settled:
		// One link may have carried both. No other node takes a VIP that is still answered for.
		e.setOwned(s, false, "this node has lost both its backends and NATS")
	case s.owned && outranked:
		e.setOwned(s, false, "node "+rival.name+" has taken it")
	case s.owned || s.Reason != "":
	case rival != nil && s.first:
		e.setOwned(s, true, "this node ranks first")
	case rival == nil && s.quiet >= s.needed:
		e.setOwned(s, true, "no node answers for it")
	}
	s.contested = s.owned && rival != nil
	return rival
}

func (e *election) setOwned(s *seat, owned bool, why string) {
	message := "gave up a VIP"
	if s.owned = owned; owned {
		message = "took a VIP"
	}
	e.Log.Info(message, zap.Stringer("vip", s.Address), zap.String("why", why))
}

func (e *election) result(s *seat, order []voter, rival *voter) report.ElectedVIP {
	r := report.ElectedVIP{Address: s.Address, Owner: s.onLink, Owned: s.owned}
	if s.owned {
		r.Owner = e.Config.Node
	} else if rival != nil {
		r.Owner = rival.name
	}
	for _, v := range order {
		if v.name != r.Owner && v.is(ready, s.Address) && (v.heard || !e.settled) {
			r.Backup = v.name
			break
		}
	}
	return r
}

// probe asks the link about the vacant VIPs, because a node that NATS does not hear may still answer for
// them. It reports whether one can now be taken.
func (e *election) probe(vacant []netip.Addr) (due bool) {
	answers, err := e.Probe(vacant, e.heartbeatInterval/2)
	if err != nil && e.blind.Allow(time.Now()) {
		e.Log.Warn("cannot ask the link who answers for a VIP, so the election relies on NATS alone", zap.Error(err))
	}
	if err != nil {
		e.patience = blindRounds
	}
	answered := e.answerers(answers)
	for _, vip := range vacant {
		s := e.seats[vip]
		var taken bool
		s.onLink, taken = answered[vip]
		switch {
		case taken, err != nil && e.everSettled && !s.first:
			s.quiet = 0
		default:
			s.quiet++
		}
		due = due || s.quiet == s.needed
	}
	return due
}

// answerers names who answered for each VIP. A node that knows the cluster ignores strangers, so that a
// proxy or a badly set up backend cannot keep a VIP from having an owner.
func (e *election) answerers(answers []arping.Answer) map[netip.Addr]string {
	names := map[netip.Addr]string{}
	for _, a := range answers {
		mac := net.HardwareAddr(a.MAC[:]).String()
		if name, known := e.names[mac]; known {
			names[a.Address] = name
		} else if !e.everSettled {
			names[a.Address] = mac
		}
	}
	return names
}

// HandOver waits briefly until the backups have taken the VIPs of this node, which must no longer be ready.
func (n *Node) HandOver() {
	if n.election == nil {
		return
	}
	pending := func(v report.ElectedVIP) bool { return v.Owned && v.Backup != "" }
	for end := time.Now().Add(handOverBeats * n.heartbeatInterval); time.Now().Before(end); {
		// The pause also lets the backup's announcement reach the neighbours.
		done := !slices.ContainsFunc(*n.election.results.Load(), pending)
		if time.Sleep(n.heartbeatInterval / 10); done {
			return
		}
	}
}

// wake signals a channel of capacity 1 without waiting.
func wake(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
