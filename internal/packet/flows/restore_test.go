package flows

import "testing"

func (r *rig) restore(want Restored, flows ...Flow) {
	r.t.Helper()
	if got, ok := r.Restore(flows, r.rules.Load().Removal, r.now); got != want || !ok {
		r.t.Fatalf("at %d ms, restored %+v (%t), want %+v", r.now, got, ok, want)
	}
}

func (r *rig) all() (all []Flow) {
	new(Scan).Walk(r.Store, r.now, func(some []Flow) bool {
		all = append(all, some...)
		return true
	})
	return all
}

func idleFor(key Key, backend uint32, idle Millis) Flow {
	return Flow{key, backend, Traits{Idle: idle}}
}

func TestWalkAndPeekSeeAFlowOnceInEachTable(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.expect(key, fin, 2, 1)
		if all := r.all(); len(all) != 1 || all[0].Key != key || all[0].Backend != 1 || !all[0].Closed {
			r.t.Errorf("walked %+v", all)
		}
		if f, from := r.Peek(key, tcpService, r.rules.Load(), r.now); from == NoSource || f.Backend != 1 || !f.Closed {
			r.t.Errorf("peeked %+v", f)
		}
		if f, from := r.Peek(tcp(1), tcpService, r.rules.Load(), r.now); from != NoSource {
			r.t.Errorf("an unknown flow is %+v", f)
		}
	})
}

func TestWalkMissesNoFlowThatIsPromotedMeanwhile(t *testing.T) {
	const n = 3 * ScanSlice
	r, seen := newRig(t, 2*n, 8*n, 1), map[Key]int{}
	r.flood(tcp, 0, n, syn, 1)
	r.flood(tcp, 0, n, data, 1)
	new(Scan).Walk(r.Store, r.now, func(some []Flow) bool {
		for _, f := range some {
			seen[f.Key]++
		}
		r.wait(passTime / 2)
		return true
	})
	r.expectSizes(0, n)
	for i := range n {
		if seen[tcp(i)] != 1 {
			t.Fatalf("flow %d was seen %d times", i, seen[tcp(i)])
		}
	}
}

func TestRestoreLeavesAServedFlowAlone(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.age(100)
		r.restore(Restored{Known: 1}, idleFor(key, 2, 0))
		r.wait(promotion)
		r.expect(key, data, 3, 1)
	})
}

func TestRestoredFlowsKeepTheirIdleTime(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.restore(Restored{Entered: 3, Expired: 1, Gone: 1}, idleFor(udp(0), 9, udpTimeout-1000), idleFor(udp(1), 9, 0),
		idleFor(udp(2), 9, 5008), idleFor(udp(3), 9, udpTimeout), idleFor(udp(4), 99, 0))
	r.expect(udp(2), data, 10, 9)
	for _, f := range r.all() {
		if old := f.Key == udp(0); old != (f.Idle > udpTimeout-1000-noteStep) || !old && f.Idle != 0 {
			t.Errorf("flow %+v", f)
		}
	}
	r.wait(udpTimeout - 1000)
	r.expectSizes(0, 2)
	r.wait(2 * udpTimeout)
	r.expectSizes(0, 0)
}

func TestRestoreRefreshesAndReplacesAdoptedFlows(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.restore(Restored{Entered: 1}, idleFor(udp(0), 9, 0))
	for range 8 {
		r.wait(udpTimeout / 2)
		r.restore(Restored{Known: 1}, idleFor(udp(0), 9, 0))
	}
	r.wait(1000)
	r.restore(Restored{Known: 1}, idleFor(udp(0), 10, 2000))
	r.restore(Restored{Entered: 2}, idleFor(udp(0), 10, 0), idleFor(udp(0), 10, 0))
	if census := r.census(16); census[9] != 0 || census[10] != 1 {
		t.Errorf("census %v", census)
	}
	r.expect(udp(0), data, 12, 10)
	r.restore(Restored{Known: 1}, idleFor(udp(0), 11, 0))
	r.wait(udpTimeout * 3 / 4)
	r.restore(Restored{Known: 1}, idleFor(udp(0), 11, 0))
}

func TestRestoreCountsWhatDoesNotFit(t *testing.T) {
	r := newRig(t, 100, 1024, 1)
	var flows []Flow
	for i := range 150 {
		flows = append(flows, idleFor(tcp(i), 1, 0))
	}
	r.restore(Restored{Entered: 100, NoRoom: 50}, flows...)
	r.expect(tcp(99), data, 2, 1)
	r.expect(tcp(149), data, 2, 1)
	if n := r.census(2)[1]; n != 150 {
		t.Errorf("the backend has %d flows", n)
	}
}

func TestRestoreGivesTheRoomToTheHighestPriorities(t *testing.T) {
	// The rig's weights choose backend 1. These are in the order in which they must give way.
	kinds := []Flow{
		{Backend: 2, Traits: Traits{Rank: Lasting, Closed: true, Idle: 2 * QuietTime}},
		{Backend: 1, Traits: Traits{Rank: Unconfirmed}},
		{Backend: 2, Traits: Traits{Rank: Silent}},
		{Backend: 1, Traits: Traits{Rank: UnknownRank}},
		{Backend: 1, Traits: Traits{Rank: Lasting}},
		{Backend: 2, Traits: Traits{Rank: Conversation}},
	}
	for i := range kinds {
		kinds[i].Key = tcp(i)
	}
	for room := 1; room < len(kinds); room++ {
		r := newRig(t, room, 1024, 1)
		r.restore(Restored{Entered: room, NoRoom: len(kinds) - room}, kinds...)
		for i, f := range kinds {
			if _, from := r.Peek(f.Key, tcpService, r.rules.Load(), r.now); (from == FromEFD) != (i >= len(kinds)-room) {
				t.Errorf("with room for %d, flow %d is in source %d", room, i, from)
			}
		}
	}
}

func TestRestoreRefusesIdsFromBeforeARemoval(t *testing.T) {
	r := newRig(t, 100, 1024, 1)
	r.remove(2)
	if _, ok := r.Restore([]Flow{idleFor(tcp(0), 1, 0)}, 0, r.now); ok {
		t.Error("they were accepted")
	}
	r.expectSizes(0, 0)
}
