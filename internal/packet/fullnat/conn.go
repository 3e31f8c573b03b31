package fullnat

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A phase is how far a connection has come. Saved connections hold these values.
type phase uint8

const (
	free     phase = iota
	dead           // has lost its port, and waits for its worker to free it
	detached       // has lost its client, and only holds its port
	opening        // only the client has sent
	answered       // the server has sent a SYN-ACK or a datagram
	open           // the client has acknowledged that, or for UDP has sent again
	aborted        // the client has sent RST, which may have been a stray
	closed         // both have sent FIN, or the server RST
)

// A state is one word, so that any lcore can change it at once. From the low end it has the
// backend's id, the phase, each side's FIN, the PROXY phase and the entry's generation.
type state uint32

const (
	backendBits state = flows.MaxBackends - 1
	phaseUnit   state = flows.MaxBackends
	phaseBits         = 7 * phaseUnit
	clientFIN         = 8 * phaseUnit
	bothFINs          = 3 * clientFIN
	proxyUnit         = 4 * clientFIN
	proxyBusy         = 2 * proxyUnit
	proxyBits         = 3 * proxyUnit
	generation        = 4 * proxyUnit

	generationBits = ^(generation - 1)
)

func (s state) phase() phase { return phase(s & phaseBits / phaseUnit) }

func (s state) in(p phase) state { return s&^phaseBits | state(p)*phaseUnit }

// isSteady reports whether the connection is open both ways.
func (s state) isSteady() bool { return s&(phaseBits|bothFINs) == state(open)*phaseUnit }

const (
	// seenStep spares most packets a write to their entry, which another lcore may be reading.
	seenStep flows.Millis = 250
	// secondLook is how much later a datagram must come to show that an unanswered flow lasts.
	secondLook flows.Millis = 1000
	// maxEarlyData bounds what a server sends before the handshake ends, with TCP Fast Open.
	maxEarlyData = 1 << 16
	tcpAckNumber = 8
)

// A Conn is a connection as one packet found it.
type Conn struct {
	// Peer is the key of the other side's packets.
	Peer  flows.Key
	entry *entry
	slot  uint32
	state state
}

// Backend is the id of its backend.
func (c *Conn) Backend() uint32 { return uint32(c.state & backendBits) }

// Key is that of one side's packets.
func (c *Conn) Key(side Side) *flows.Key { return &c.entry.keys[side&1] }

// Detached reports whether it only holds its port.
func (c *Conn) Detached() bool { return c.state.phase() == detached }

// isPlain reports whether a packet without SYN, FIN or RST needs only Touch.
func (s state) isPlain() bool { return s&(phaseBits|bothFINs|proxyBusy) == state(open)*phaseUnit }

// Answered reports whether the server has sent a SYN-ACK.
func (c *Conn) Answered() bool { return c.state.phase() >= answered }

// Acknowledged reports whether the client has answered that in turn.
func (c *Conn) Acknowledged() bool { return c.state.phase() >= open }

// ISN is a side's initial sequence number, once it has sent its SYN.
func (c *Conn) ISN(side Side) uint32 { return atomic.LoadUint32(&c.entry.isn[side&1]) }

// ProxyPhase is two bits that are kept for the PROXY protocol. They start at 0, and the higher one keeps Pass from taking it.
func (c *Conn) ProxyPhase() uint8 { return uint8(c.state & proxyBits / proxyUnit) }

// SetProxyPhase changes them.
func (c *Conn) SetProxyPhase(p uint8) {
	for !c.swap(c.state&^proxyBits|state(p)*proxyUnit&proxyBits) && c.reload() {
	}
}

func (c *Conn) swap(next state) bool {
	if next != c.state && !atomic.CompareAndSwapUint32(&c.entry.state, uint32(c.state), uint32(next)) {
		return false
	}
	c.state = next
	return true
}

// reload follows another lcore's change, and reports whether the connection is still there.
func (c *Conn) reload() bool {
	s := state(atomic.LoadUint32(&c.entry.state))
	if (s^c.state)&generationBits != 0 || s.phase() <= detached {
		return false
	}
	c.state = s
	return true
}

func (e *entry) idle(now flows.Millis) flows.Millis { return now.Since(flows.Millis(e.seen)) }

// Touch notes that a packet has passed.
func (c *Conn) Touch(now flows.Millis) { c.entry.touch(now) }

func (e *entry) touch(now flows.Millis) {
	if int32(uint32(now)-e.seen) >= int32(seenStep) {
		e.seen = uint32(now)
	}
}

// NoteDatagram is Touch for UDP in any phase.
func (c *Conn) NoteDatagram(side Side, now flows.Millis) {
	switch p := c.state.phase(); {
	case side == Server && p == opening:
		c.swap(c.state.in(answered))
	case side == Client && (p == answered || p == opening && uint32(now)-c.ISN(Client) >= uint32(secondLook)):
		c.swap(c.state.in(open))
	}
	c.Touch(now)
}

// NoteSegment is Touch for TCP in any phase. It takes the segment's header.
func (c *Conn) NoteSegment(side Side, tcp []byte, now flows.Millis) {
	for !c.swap(c.after(side, tcp)) && c.reload() {
	}
	c.Touch(now)
}

func (c *Conn) after(side Side, tcp []byte) state {
	s, p, flags := c.state, c.state.phase(), tcp[wire.TCPFlags]
	seq, ack := binary.BigEndian.Uint32(tcp[wire.TCPSequence:]), binary.BigEndian.Uint32(tcp[tcpAckNumber:])
	switch {
	case p == closed, flags&wire.RST != 0 && p < open:
		return s
	case flags&wire.RST != 0 && side == Server:
		return s.in(closed)
	case flags&wire.RST != 0:
		return s.in(aborted)
	case flags&wire.SYN != 0:
		if side == Client || flags&wire.ACK == 0 || p != opening && seq == c.ISN(Server) {
			return s
		}
		// The server had lost the old connection, and has taken a new one on its port. With a PROXY header it sees no new SYN.
		if p >= open && s&proxyBits == 0 {
			atomic.StoreUint32(&c.entry.isn[Client], ack-1)
		}
		atomic.StoreUint32(&c.entry.isn[Server], seq)
		return s.in(answered) &^ bothFINs
	case side == Server:
	case p == aborted, p == answered && flags&wire.ACK != 0 && ack-c.ISN(Server)-1 < maxEarlyData:
		s = s.in(open) // a sender that forges its address cannot know that number
	}
	if flags&wire.FIN != 0 && s.phase() >= answered {
		s |= clientFIN << side
	}
	if s&bothFINs == bothFINs && s.phase() >= open {
		return s.in(closed)
	}
	return s
}

// Superseded reports whether a client's SYN with this number starts another connection.
// On an open one it may be a stray, so it is left to the server to judge.
func (c *Conn) Superseded(seq uint32) bool {
	p := c.state.phase()
	return p > open || p < open && seq != c.ISN(Client)
}

// Detach parts a connection from its client, whose key has this hash. It holds its port for as long as the server may remember it.
func (w *Worker) Detach(c *Conn, hash uint64) {
	next := detached
	if c.state.phase() < open && !isUDP(&c.Peer) {
		next = dead
	}
	for !c.swap(c.state.in(next)) {
		if !c.reload() {
			return
		}
	}
	c.entry.seen = uint32(w.now)
	w.unlink(hash, c.slot) // or a client that keeps using one port would fill its bucket
}

func isUDP(k *flows.Key) bool { return k.VIP&1 != 0 }

// Ref names the connection for Table.Resume.
func (c *Conn) Ref() uint64 { return uint64(c.slot)<<32 | uint64(c.state&generationBits) }

// Resume is Find for a packet that has waited.
func (t *Table) Resume(ref uint64, side Side, c *Conn) bool {
	slot := uint32(ref >> 32)
	return t.At(slot, side, &t.entries[slot].keys[side&1], c) && c.Ref() == ref
}
