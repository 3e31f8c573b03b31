package fullnat

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func TestAnEntryIsOneCacheLine(t *testing.T) {
	if size := unsafe.Sizeof(entry{}); size != 64 {
		t.Errorf("an entry has %d bytes", size)
	}
}

func TestPhasesAndLifetimes(t *testing.T) {
	type step struct {
		side  Side
		flags byte
	}
	handshake := []step{{Server, wire.SYN | wire.ACK}, {Client, wire.ACK}}
	then := func(more ...step) []step { return slices.Concat(handshake, more) }
	const fin, hold = wire.FIN | wire.ACK, timeWait + timeWait/8
	for name, c := range map[string]struct {
		steps []step
		kind  flows.Kind
		lasts flows.Millis
	}{
		"SYN":              {nil, flows.KindHalfOpen, handshakeTime},
		"early ACK":        {handshake[1:], flows.KindHalfOpen, handshakeTime},
		"SYN-ACK":          {handshake[:1], flows.KindHalfOpen, handshakeTime},
		"refused":          {[]step{{Server, wire.RST | wire.ACK}}, flows.KindHalfOpen, handshakeTime},
		"open":             {handshake, flows.KindConversation, tcpTimeout},
		"SYN-ACK repeated": {then(handshake[0]), flows.KindConversation, tcpTimeout},
		"stray SYN":        {then(step{Client, wire.SYN}), flows.KindConversation, tcpTimeout},
		"stray RST":        {then(step{Client, wire.RST}, step{Client, wire.ACK}), flows.KindConversation, tcpTimeout},
		"half closed":      {then(step{Client, fin}), flows.KindClosed, tcpTimeout},
		"closed":           {then(step{Server, fin}, step{Client, fin}), flows.KindClosed, hold},
		"server's RST":     {then(step{Server, wire.RST}), flows.KindClosed, hold},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 16, 1)
			p := r.newPeer(1)
			r.open(0, p)
			for _, s := range c.steps {
				r.send(0, s.side, p, s.flags)
			}
			r.pass(c.lasts)
			if got, ok := r.Peek(Client, &p.keys[Client], r.now); !ok || got.Kind() != c.kind || got.Idle != c.lasts {
				t.Errorf("found %t, kind %v, idle for %d ms", ok, got.Kind(), got.Idle)
			}
			r.pass(MaxLap + 1000)
			r.checkEmpty()
		})
	}
}

func TestDatagramsConfirmAFlow(t *testing.T) {
	r := newRig(t, 2, 1)
	junk, talking := r.newPeer(1).overUDP(), r.newPeer(1).overUDP()
	r.open(0, junk)
	r.open(0, talking)
	for _, side := range []Side{Server, Client} {
		c, _ := r.find(0, side, talking)
		c.NoteDatagram(side, r.now)
	}
	if r.open(0, r.newPeer(1).overUDP()) != NoRoom {
		t.Error("a flow was evicted before its answer could come")
	}
	r.pass(flows.QuietTime + 1)
	if r.open(0, r.newPeer(1).overUDP()) != Opened {
		t.Error("an unanswered datagram kept its entry in a full table")
	}
	if _, ok := r.find(0, Server, talking); !ok {
		t.Error("the conversation was evicted")
	}
	r.pass(udpTimeout + MaxLap + 1000)
	r.checkEmpty()
}

func TestARemovedBackendKeepsOnlyItsPorts(t *testing.T) {
	r := newRig(t, 16, 1)
	gone, kept := r.established(1), r.established(2)
	r.removed[1] = true
	r.pass(MaxLap)
	if _, ok := r.find(0, Client, gone); ok {
		t.Error("the client still finds it")
	}
	if c, ok := r.find(0, Server, gone); !ok || !c.Detached() {
		t.Error("its port is free at once")
	}
	r.pass(2 * timeWait)
	if all := r.copies(); len(all) != 1 || all[0].Keys != kept.keys {
		t.Errorf("the table has %+v", all)
	}
}

func TestAReferenceDoesNotOutliveItsConnection(t *testing.T) {
	r := newRig(t, 1, 1)
	first, _ := r.forge(0, 1)
	c, _ := r.find(0, Client, first)
	ref := c.Ref()
	if !r.Resume(ref, Server, &c) || c.Peer != first.keys[Client] {
		t.Error("it does not lead back")
	}
	r.established(1)
	if r.Resume(ref, Server, &c) {
		t.Error("it leads to the entry's next connection")
	}
}

func TestEachServerHasAllThePorts(t *testing.T) {
	r := newRig(t, 2*Ports, 1)
	ports := map[uint16]bool{}
	for range Ports + Ports/10 {
		r.workers[0].tries = triesPerMilli
		if p := r.newPeer(1); r.connect(0, p) {
			ports[uint16(p.keys[Server].Ports)] = true
		} else if len(ports) < Ports*8/10 {
			t.Fatalf("no port with only %d in use", len(ports))
		}
	}
	if n := len(r.copies()); n != len(ports) || n < Ports*99/100 || ports[FirstPort-1] {
		t.Errorf("%d connections have %d ports", n, len(ports))
	}
	r.established(2)
}

func TestRestoreOnOtherLcores(t *testing.T) {
	old := newRig(t, 1000, 1)
	var peers []*peer
	for range 1000 {
		peers = append(peers, old.established(7))
	}
	c, _ := old.find(0, Client, peers[0])
	c.SetProxyPhase(2)
	old.send(0, Server, peers[1], wire.RST)
	c, _ = old.find(0, Client, peers[2])
	old.Worker(0).Detach(&c, old.Hash(&peers[2].keys[Client]))
	old.pass(timeWait / 2)
	saved := old.copies()

	r := newRig(t, 1000, 3)
	var count flows.Restored
	stale := saved[1]
	stale.Idle = 2 * timeWait
	for _, c := range append(saved, saved[0], stale) {
		r.Restore(&c, &r.rules, r.now, &count)
	}
	if count != (flows.Restored{Entered: 1000, Known: 1, Expired: 1}) {
		t.Errorf("got %+v", count)
	}
	restored := r.copies()
	slices.SortFunc(restored, func(a, b Copy) int { return int(a.Keys[Client].Client.Lo - b.Keys[Client].Client.Lo) })
	if !slices.Equal(restored, saved) {
		t.Error("the connections have changed")
	}
	for i, p := range peers {
		if _, ok := r.find(i%3, Server, p); !ok {
			t.Fatalf("connection %d has lost its port", i)
		}
	}
	small, count := newRig(t, 10, 1), flows.Restored{}
	for _, c := range saved {
		small.Restore(&c, &r.rules, r.now, &count)
	}
	if count != (flows.Restored{Entered: 10, NoRoom: 990}) {
		t.Errorf("a small table gives %+v", count)
	}
}

// Two lcores churn through a small table, while others read it.
func TestConcurrentReaders(t *testing.T) {
	r := newRig(t, 256, 3)
	var lasting []*peer
	for range 32 {
		lasting = append(lasting, r.established(1))
	}
	var writers, readers sync.WaitGroup
	var done atomic.Bool
	for lcore := range 2 {
		writers.Go(func() {
			for i := range uint64(100_000) {
				client := 1000 + 2*i + uint64(lcore)
				if r.open(lcore, peerOf(client, uint32(client%1000))) != Opened {
					t.Error("half-open connections left no room")
					return
				}
			}
		})
	}
	readers.Go(func() {
		for i := 0; !done.Load(); i++ {
			if _, ok := r.find(2, Side(i/len(lasting)%2), lasting[i%len(lasting)]); !ok {
				t.Error("an established connection was not found")
				return
			}
		}
	})
	readers.Go(func() {
		for !done.Load() && !t.Failed() {
			r.Walk(r.now, func(c *Copy) bool {
				client, backend := c.Keys[Client].Client.Lo, uint64(c.Backend)
				if c.Keys[Server].Client.Lo != backend || client >= 1000 && client%1000 != backend || c.ISN[Client] != uint32(client*golden) {
					t.Errorf("a copy is torn: %+v", c)
				}
				return !t.Failed()
			})
		}
	})
	writers.Wait()
	done.Store(true)
	readers.Wait()
}

// Both lcores draw the same ports in the same order, which makes them meet as often as they can.
func TestTwoLcoresNeverShareAPort(t *testing.T) {
	r := newRig(t, 2*Ports, 2)
	var owners [1 << 16]atomic.Int32
	var lcores sync.WaitGroup
	for lcore, w := range r.workers {
		lcores.Go(func() {
			for port := uint32(FirstPort); port < 1<<16; port++ {
				request := Request{Keys: peerOf(uint64(2*port)+uint64(lcore), 1).keys, Backend: 1}
				request.Keys[Server].Ports |= port
				request.Hash, request.serverHash = w.Hash(&request.Keys[Client]), w.Hash(&request.Keys[Server])
				if w.claim(&request, open, new(Conn)) == Opened && owners[port].Add(1) > 1 {
					t.Errorf("both have port %d", port)
					return
				}
			}
		})
	}
	lcores.Wait()
	if n := len(r.copies()); n < Ports/2 {
		t.Errorf("only %d ports were taken", n)
	}
}

func TestAFullTableFindsItsSpilledConnections(t *testing.T) {
	const capacity = 200_000
	r := newRig(t, capacity, 1)
	peers := make([]*peer, capacity)
	for i := range peers {
		peers[i] = r.established(uint32(i % 16))
	}
	if !slices.ContainsFunc(r.spill, func(b bucket) bool { return b != bucket{} }) {
		t.Fatal("no word has spilled")
	}
	for i, p := range peers {
		if !r.send(0, Client, p, wire.ACK) || !r.send(0, Server, p, wire.RST) {
			t.Fatalf("connection %d is lost", i)
		}
	}
	r.pass(2 * timeWait)
	r.checkEmpty()
}
