package dataplane

import (
	"slices"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A limit is a token bucket. The zero value is full.
type limit struct {
	spent int
	at    flows.Millis
}

// limits are separate, so that a flood of one kind leaves the others their share.
type limits struct {
	tooBig, pings, questions, kernel, kernelLink limit
}

func (b *limit) allow(now flows.Millis, perMilli, burst int) bool {
	b.spent, b.at = max(b.spent-int(now-b.at)*perMilli, 0), now
	if b.spent == burst {
		return false
	}
	b.spent++
	return true
}

// generate sends the frame that write makes, and reports whether there was an mbuf for it.
func (l *lcore) generate(port int, write func(b []byte) int) bool {
	m := l.queues[port].Alloc()
	if m == nil {
		return false
	}
	m.SetFrame(nic.Headroom, write(m.Room()[nic.Headroom:]))
	l.send(port, m, credit{account: generated})
	return true
}

// answer sends the IP packet that write makes back the way that a came.
func (l *lcore) answer(a *arrival, write func(b []byte) int) bool {
	port := &l.view.ports[l.port]
	link := wire.Link{To: a.sender(), From: port.MAC, VLAN: port.VLAN}
	return l.generate(l.port, func(b []byte) int { return link.Size() + write(link.Put(b, a.To.EtherType())) })
}

func (l *lcore) answerTooBig(a *arrival, mtu int) {
	// No error is sent about an error, nor in IPv4 about a later fragment (RFC 1122, 3.2.2).
	if a.Answerable() && !a.IsError() && !(a.Later && a.To.Is4()) && l.limits.tooBig.allow(l.now, 1, 100) {
		l.answer(a, func(b []byte) int { return a.PutTooBig(b, mtu) })
	}
	l.drop(a.mbuf, dropTooBig)
}

func (l *lcore) answerPing(a *arrival) {
	l.keepOrder()
	switch {
	case !a.Answerable() || !a.HeaderSealed() || !wire.Sealed(a.IP, a.Transport, a.Protocol):
		l.drop(a.mbuf, dropMalformed)
	case len(a.IP) > l.view.ports[l.port].MTU:
		l.drop(a.mbuf, dropOversize)
	case !l.limits.pings.allow(l.now, 10, 200):
		l.drop(a.mbuf, dropRateLimited)
	default:
		l.dropAnswered(a.mbuf, l.answer(a, a.PutPong))
	}
}

// answerQuestion handles an ARP or ND frame, which is a question if asks is set.
func (l *lcore) answerQuestion(m *nic.Mbuf, q *wire.Question, asks bool) {
	switch {
	case !asks || !l.view.layout.vips[q.Target] || !l.view.answersFor(q.Target):
		l.passToKernel(m)
	case !l.limits.questions.allow(l.now, 10, 200):
		l.drop(m, dropRateLimited)
	default:
		l.keepOrder()
		l.dropAnswered(m, l.tell(l.port, q))
	}
}

func (l *lcore) tell(port int, q *wire.Question) bool {
	p := &l.view.ports[port]
	return l.generate(port, func(b []byte) int { return q.PutAnswer(b, p.MAC, p.VLAN) })
}

func (l *lcore) dropAnswered(m *nic.Mbuf, answered bool) {
	if answered {
		l.drop(m, dropAnswered)
	} else {
		l.drop(m, dropNoBuffer)
	}
}

// An announcer tells the link about the VIPs with announce: l2, a few times because frames get lost.
type announcer struct {
	rounds, next int
	began        flows.Millis // this round
}

const (
	announceRounds              = 3
	announcePause  flows.Millis = 1000
)

// follow starts anew if the VIPs or a link changed.
func (a *announcer) follow(old, v *view) {
	sameLink := func(p, q port) bool { return p.MAC == q.MAC && p.Down == q.Down }
	if old == nil || old.layout.announcement != v.layout.announcement || !slices.EqualFunc(old.ports, v.ports, sameLink) {
		*a = announcer{rounds: announceRounds}
	}
}

// announce sends the next announcement, if one is due.
func (l *lcore) announce() {
	a, vips := &l.announcer, l.view.layout.announced
	if a.rounds == 0 || len(vips) == 0 || a.next == 0 && a.rounds < announceRounds && l.now.Since(a.began) < announcePause {
		return
	}
	if a.next == 0 {
		a.began = l.now
	}
	vip := vips[a.next]
	question := wire.Announcement(vip)
	onSubnet := func(p port) bool { return hasSubnet(&p.Port, vip) }
	everywhere := !slices.ContainsFunc(l.view.ports, onSubnet)
	for i, p := range l.view.ports {
		if everywhere || onSubnet(p) {
			l.tell(i, &question)
		}
	}
	if a.next++; a.next == len(vips) {
		a.next, a.rounds = 0, a.rounds-1
	}
}

func hasSubnet(p *route.Port, addr wire.Addr) bool {
	for _, subnet := range p.Addresses {
		if subnet.Contains(addr.IP()) {
			return true
		}
	}
	return false
}
