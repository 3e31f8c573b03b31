package state

import (
	"testing"

	"github.com/weir-lb/weir/internal/packet/flows"
)

func TestOnlyTheLastSaveHasResetFlows(t *testing.T) {
	r := &flows.Record{Displaced: true, Traits: flows.Traits{Closed: true, Reset: true}}
	if !All.has(r) || Lasting.has(r) || Displaced.has(r) {
		t.Error("a crash would restore a flow whose port may be in use again")
	}
	if r.Reset = false; !Lasting.has(r) || !Displaced.has(r) {
		t.Error("a crash would lose a half-closed flow")
	}
}
