package fullnat

import (
	"net/netip"
	"sync/atomic"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A Copy is what the table holds of one connection.
type Copy struct {
	Keys    [2]flows.Key
	Backend uint32
	Progress
}

// Progress is the part of a connection that means the same in any run.
type Progress struct {
	Idle flows.Millis
	ISN  [2]uint32
	// Stage has the phase in its low three bits, then the client's FIN, the server's, and the PROXY phase.
	Stage uint8
}

// A Saved is a connection without any id that only one run knows.
type Saved struct {
	Protocol                    uint8
	Client, VIP, Source, Server netip.AddrPort
	Progress
}

const stageBits = phaseBits | bothFINs | proxyBits

func (p *Progress) state() state { return state(p.Stage) * phaseUnit & stageBits }

// Detached reports whether the connection only holds its port.
func (p *Progress) Detached() bool { return p.state().phase() == detached }

// Detach makes it so.
func (p *Progress) Detach() { p.Stage = uint8(p.state().in(detached) / phaseUnit) }

// Established reports whether the connection is open both ways.
func (p *Progress) Established() bool { return p.state().isSteady() }

// Ended reports whether a SYN would start another connection.
func (p *Progress) Ended() bool { return p.state().phase() > open }

// Kind classifies the connection as the flow tables would.
func (c *Copy) Kind() flows.Kind { return c.kind(isUDP(&c.Keys[Client])) }

// Kind is that of the Copy.
func (c *Saved) Kind() flows.Kind { return c.kind(c.Protocol == wire.UDP) }

func (p *Progress) kind(udp bool) flows.Kind {
	switch s := p.state(); {
	case s.isSteady():
		return flows.KindConversation
	case s.phase() != opening && s.phase() != answered:
		return flows.KindClosed
	case udp:
		return flows.KindUnconfirmed
	}
	return flows.KindHalfOpen
}

// Live reports whether the connection would break without its backend.
func (c *Copy) Live() bool { return c.isLive(c.Kind()) }

// Live is that of the Copy.
func (c *Saved) Live() bool { return c.isLive(c.Kind()) }

func (p *Progress) isLive(kind flows.Kind) bool {
	return !p.Detached() && (kind > flows.KindClosed || p.Idle < flows.QuietTime)
}

// Spare reports whether a new connection may take this one's port or entry.
func (c *Copy) Spare(r *Rules) bool { return r.isSpare(isUDP(&c.Keys[Client]), c.state(), c.Idle) }

// Walk passes each connection to visit until that returns false, and reports whether it reached the end.
// Any goroutine may call it. visit must not keep its argument.
func (t *Table) Walk(now flows.Millis, visit func(*Copy) bool) bool {
	var c Copy
	for _, w := range t.workers {
		for slot, end := w.first, atomic.LoadUint32(&w.unused); slot < end; slot++ {
			if t.entries[slot].copyTo(&c, now) && !visit(&c) {
				return false
			}
		}
	}
	return true
}

// Peek copies the connection that a side's key leads to. Any goroutine may call it.
func (t *Table) Peek(side Side, key *flows.Key, now flows.Millis) (c Copy, ok bool) {
	var conn Conn
	ok = t.Find(side, key, t.Hash(key), &conn) && conn.entry.copyTo(&c, now)
	return c, ok
}

func (e *entry) copyTo(c *Copy, now flows.Millis) bool {
	s := state(atomic.LoadUint32(&e.state))
	if s.phase() <= dead {
		return false
	}
	c.Keys, c.Backend, c.Progress = e.keys, uint32(s&backendBits), Progress{e.idle(now), e.isn, uint8(s & stageBits / phaseUnit)}
	after := state(atomic.LoadUint32(&e.state))
	return (after^s)&generationBits == 0 && after.phase() > dead
}

// Opened counts the connections that were ever entered.
func (t *Table) Opened() (n uint64) {
	for _, w := range t.workers {
		n += atomic.LoadUint64(&w.opened)
	}
	return n
}

// Restore enters a connection of an earlier run, and counts what became of it. No lcore may be running.
func (t *Table) Restore(c *Copy, rules *Rules, now flows.Millis, count *flows.Restored) {
	r := Request{Keys: c.Keys, Hash: t.Hash(&c.Keys[Client]), Backend: c.Backend, serverHash: t.Hash(&c.Keys[Server])}
	w, s := t.workers[0], c.state()|state(c.Backend)
	for _, other := range t.workers {
		if other.room() > w.room() {
			w = other
		}
	}
	var conn Conn
	switch {
	case s.phase() <= dead || c.Idle > rules.lifetime(isUDP(&c.Keys[Client]), s):
		count.Expired++
	case !c.Detached() && t.Find(Client, &c.Keys[Client], r.Hash, &conn):
		count.Known++
	case w.room() == 0 || t.Find(Server, &c.Keys[Server], r.serverHash, &conn) || w.claim(&r, s.phase(), &conn) != Opened:
		count.NoRoom++
	default:
		conn.swap(conn.state | s)
		conn.entry.seen, conn.entry.isn = uint32(now-c.Idle), c.ISN
		count.Entered++
	}
}
