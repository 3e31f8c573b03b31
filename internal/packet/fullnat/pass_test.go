package fullnat

import (
	"testing"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func TestPassStopsAtAPacketThatNeedsMore(t *testing.T) {
	const replies, now = 7, 1000
	keys := [2]flows.Key{{Client: wire.Addr{Hi: 1, Lo: 2}, Ports: 3, VIP: 4}, {Client: wire.Addr{Hi: 5, Lo: 6}, Ports: 7, VIP: 8}}
	for name, change := range map[string]func(*flows.Burst, *entry){
		"another network": func(b *flows.Burst, _ *entry) { b.Keys[2].Client.Hi++ },
		"another host":    func(b *flows.Burst, _ *entry) { b.Keys[2].Client.Lo++ },
		"another port":    func(b *flows.Burst, _ *entry) { b.Keys[2].Ports++ },
		"another VIP":     func(b *flows.Burst, _ *entry) { b.Keys[2].VIP++ },
		"the other side":  func(b *flows.Burst, _ *entry) { b.Services[2] = replies },
		"a SYN":           func(b *flows.Burst, _ *entry) { b.Events[2] = flows.Opens },
		"closing":         func(_ *flows.Burst, e *entry) { e.state |= uint32(clientFIN) },
		"a PROXY header":  func(_ *flows.Burst, e *entry) { e.state |= uint32(proxyBusy) },
		"half-open":       func(_ *flows.Burst, e *entry) { e.state = uint32(state(e.state).in(answered)) },
	} {
		steady := entry{keys: keys, state: uint32(state(9).in(open))}
		table, b := Table{entries: []entry{steady, steady}}, flows.Burst{N: 4}
		b.Keys[0], b.Keys[1], b.Keys[2], b.Keys[3], b.Services[1] = keys[Client], keys[Server], keys[Client], keys[Client], replies
		change(&b, &table.entries[1])
		var legs [flows.BurstSize]Leg
		end := table.Pass(&b, 0, replies, &[flows.BurstSize]uint32{2: 1}, &legs, now)
		if end != 2 || legs[0] != (Leg{keys[Server], 9}) || legs[1] != (Leg{keys[Client], 9}) || table.entries[0].seen != now || table.entries[1].seen != 0 {
			t.Errorf("%s: stopped at %d with the legs %v and the entries %v", name, end, legs[:2], table.entries)
		}
	}
}
