package flows

import (
	"slices"
	"testing"
)

func (r *rig) adopt(want Restored, flows ...Flow) {
	r.t.Helper()
	if got, ok := r.Adopt(flows, r.rules.Load().Removal, r.now); got != want || !ok {
		r.t.Fatalf("at %d ms, adopted %+v (%t), want %+v", r.now, got, ok, want)
	}
}

// expectChanges compares backends and closes, and takes the changes only if accept is set.
func (r *rig) expectChanges(accept bool, want ...state) {
	r.t.Helper()
	var got []state
	new(Scan).Changes(r.Store, r.now, func(flows []Flow) bool {
		for _, f := range flows {
			got = append(got, f.value())
		}
		return accept
	})
	if !slices.Equal(got, want) {
		r.t.Fatalf("at %d ms, the changes are %x, want %x", r.now, got, want)
	}
}

func TestTheCloseOfASharedFlowIsKeptUntilItIsTaken(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.MarkShared([]Flow{idleFor(key, 1, 0)}, r.now)
		r.expectChanges(true)
		r.expect(key, fin, 2, 1)
		r.wait(promotion)
		r.expectChanges(false, 1|closed)
		r.expectChanges(true, 1|closed)
		r.expectChanges(true)
	})
}

func TestACloseDuringThePublishIsNotLost(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.expect(key, fin, 2, 1)
		r.wait(promotion)
		r.expectChanges(true)
		r.MarkShared([]Flow{idleFor(key, 1, 0)}, r.now)
		r.expectChanges(true, 1|closed)
	})
}

func TestAReusedTupleEndsTheSharedFlow(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.MarkShared([]Flow{idleFor(key, 1, 0)}, r.now)
		r.expect(key, fin, 2, 1)
		r.expect(key, syn, 2, 2)
		r.expect(key, data, 3, 2)
		r.wait(promotion)
		r.expectChanges(true, 1|closed, 2)
	})
}

func TestAdoptLeavesAServedFlowAlone(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.expect(key, data, 3, 1)
		r.adopt(Restored{Known: 2}, idleFor(key, 2, 0), Flow{key, 2, Traits{Closed: true}})
		r.wait(promotion)
		r.expect(key, data, 3, 1)
	})
}

func TestARefreshDoesNotUndoAClose(t *testing.T) {
	r, key := newRig(t, 1000, 1024, 1), tcp(0)
	r.adopt(Restored{Entered: 2}, idleFor(key, 1, 0), Flow{key, 1, Traits{Closed: true}})
	r.wait(3 * QuietTime)
	r.adopt(Restored{Known: 1}, Flow{key, 1, Traits{Shared: true}})
	if n := r.census(2)[1]; n != 0 {
		t.Errorf("the backend has %d flows", n)
	}
	r.adopt(Restored{Entered: 1}, idleFor(key, 1, 0))
	r.expectCensus(0, 1)
}

func TestOldRecordsCorrectSavedFlows(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.restore(Restored{Entered: 2}, idleFor(tcp(0), 1, 100), idleFor(tcp(1), 1, 100))
	late := Traits{Closed: true, Idle: 2 * shortTimeout}
	r.adopt(Restored{Entered: 2, Expired: 1}, Flow{tcp(0), 1, late}, idleFor(tcp(1), 2, 5000), Flow{tcp(2), 1, late})
	if census := r.census(3); census[1] != 0 || census[2] != 1 {
		t.Errorf("census %v", census)
	}
}

func TestACopyRisesInRankWithItsFlow(t *testing.T) {
	r, key := newRig(t, 1000, 1024, 1), tcp(0)
	r.adopt(Restored{Entered: 1}, Flow{key, 1, Traits{Rank: Unconfirmed}})
	r.adopt(Restored{Known: 2}, Flow{key, 1, Traits{Rank: Conversation}}, Flow{key, 1, Traits{Rank: Silent}})
	if got := r.survey().Services[r.rules.Load().Owners[1]].Stored; got != [Kinds]uint64{KindConversation: 1} {
		t.Errorf("the table holds %v by kind", got)
	}
}

func TestAnAdoptedCloseOfASharedFlowIsPassedOn(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.restore(Restored{Entered: 2}, idleFor(tcp(0), 1, 100), idleFor(tcp(1), 2, 100))
	r.MarkShared([]Flow{idleFor(tcp(0), 1, 0)}, r.now)
	r.AdoptCloses([]Flow{{tcp(0), 1, Traits{Closed: true}}, {tcp(1), 2, Traits{Closed: true}}}, r.rules.Load().Removal, r.now)
	r.expectChanges(true, 1|closed)
}
