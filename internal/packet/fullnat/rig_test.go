package fullnat

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	timeWait   flows.Millis = 10_000
	tcpTimeout flows.Millis = 3_600_000
	udpTimeout flows.Millis = 60_000

	// The ids of a TCP VIP and its source. UDP's are one higher.
	testVIP, testSource = 2, 4
)

// A rig is a table with a clock. It is also the Keeper.
type rig struct {
	*Table
	t       *testing.T
	rules   Rules
	now     flows.Millis
	clients uint64
	// removed has the backends that are gone.
	removed map[uint32]bool
}

func newRig(t *testing.T, capacity, lcores int) *rig {
	table, err := New(capacity, lcores, 1)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = table.Close() })
	r := &rig{Table: table, t: t, rules: Rules{TCP: tcpTimeout, UDP: udpTimeout, Longest: timeWait, Lap: MaxLap}, removed: map[uint32]bool{}}
	for _, w := range r.workers {
		w.Rules = &r.rules
	}
	r.pass(1)
	return r
}

func (r *rig) Keep(_ *[2]flows.Key, backend uint32) bool { return !r.removed[backend] }

func (r *rig) pass(span flows.Millis) {
	for span > 0 {
		step := min(span, 500)
		r.now, span = r.now+step, span-step
		for _, w := range r.workers {
			w.Sweep(r.now, step, r)
		}
	}
}

// A peer is a connection as its two ends know it.
type peer struct {
	keys    [2]flows.Key
	isn     [2]uint32
	backend uint32
}

// newPeer is a client that the table has not seen.
func (r *rig) newPeer(backend uint32) *peer {
	r.clients++
	return peerOf(r.clients, backend)
}

func peerOf(client uint64, backend uint32) *peer {
	return &peer{backend: backend, isn: [2]uint32{uint32(client * golden), uint32(client * golden >> 32)}, keys: [2]flows.Key{
		{Client: wire.Addr{Lo: client}, Ports: 5000<<16 | 80, VIP: testVIP},
		{Client: wire.Addr{Hi: 1, Lo: uint64(backend)}, Ports: 8080 << 16, VIP: testSource},
	}}
}

func (p *peer) overUDP() *peer {
	p.keys[Client].VIP++
	p.keys[Server].VIP++
	return p
}

// open handles a client's first packet on an lcore.
func (r *rig) open(lcore int, p *peer) Outcome {
	requests := []Request{{Keys: p.keys, Hash: r.Hash(&p.keys[Client]), Sources: []uint32{p.keys[Server].VIP}, Backend: p.backend, ISN: p.isn[Client]}}
	var c Conn
	r.Worker(lcore).Prepare(requests)
	if r.Worker(lcore).TryOpen(&requests[0]) {
		p.keys[Server] = requests[0].Keys[Server]
		return Opened
	}
	outcome := r.Worker(lcore).Open(&requests[0], &c)
	if outcome == Opened {
		p.keys[Server] = c.Peer
	}
	return outcome
}

// find looks as an lcore does, and reports whether the key leads to this peer.
func (r *rig) find(lcore int, side Side, p *peer) (c Conn, ok bool) {
	key, slots := &p.keys[side], make([]uint32, 1)
	r.Worker(lcore).Guess([]uint64{r.Hash(key)}, slots)
	ok = r.At(slots[0], side, key, &c) || r.Find(side, key, r.Hash(key), &c)
	return c, ok && c.Peer == p.keys[side^1] && c.Backend() == p.backend
}

func segment(flags byte, seq, ack uint32) []byte {
	tcp := make([]byte, 20)
	binary.BigEndian.PutUint32(tcp[wire.TCPSequence:], seq)
	binary.BigEndian.PutUint32(tcp[tcpAckNumber:], ack)
	tcp[wire.TCPFlags] = flags
	return tcp
}

// send passes a segment, and reports whether it found its connection.
func (r *rig) send(lcore int, side Side, p *peer, flags byte) bool {
	c, ok := r.find(lcore, side, p)
	if ok {
		c.NoteSegment(side, segment(flags, p.isn[side], p.isn[side^1]+1), r.now)
	}
	return ok
}

func (r *rig) connect(lcore int, p *peer) bool {
	return r.open(lcore, p) == Opened && r.send(lcore, Server, p, wire.SYN|wire.ACK) && r.send(lcore, Client, p, wire.ACK)
}

func (r *rig) established(backend uint32) *peer {
	r.t.Helper()
	p := r.newPeer(backend)
	if !r.connect(0, p) {
		r.t.Fatal("no connection")
	}
	return p
}

// forge is the handshake of a sender that never sees the SYN-ACK.
func (r *rig) forge(lcore int, backend uint32) (*peer, bool) {
	p := r.newPeer(backend)
	if r.open(lcore, p) != Opened {
		return p, false
	}
	r.send(lcore, Server, p, wire.SYN|wire.ACK)
	p.isn[Server] += 1 << 30
	r.send(lcore, Client, p, wire.ACK)
	return p, true
}

func (r *rig) copies() (all []Copy) {
	r.Walk(r.now, func(c *Copy) bool {
		all = append(all, *c)
		return true
	})
	return all
}

// checkEmpty fails if an entry or a word of the index has leaked.
func (r *rig) checkEmpty() {
	r.t.Helper()
	room := 0
	for _, w := range r.workers {
		room += w.room()
	}
	if room != r.Capacity() {
		r.t.Errorf("%d of %d entries are free", room, r.Capacity())
	}
	if slices.ContainsFunc(r.spill, func(b bucket) bool { return b != bucket{} }) {
		r.t.Error("the spill still has a word")
	}
	for i := range r.index {
		if r.index[i] != (bucket{}) {
			r.t.Fatalf("bucket %d still has %x", i, r.index[i])
		}
	}
}
