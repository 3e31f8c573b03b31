package liveness

import "testing"

func TestAStallIsNamedUntilTheLcorePolls(t *testing.T) {
	polls := []uint64{1, 1}
	m := New(len(polls), func(i int) uint64 { return polls[i] })
	for tick := range stallTicks + 1 {
		if err := m.Check(); err != nil {
			t.Fatalf("after only %d ticks: %v", tick, err)
		}
		polls[0]++
		m.tick()
	}
	if err := m.Check(); err == nil || err.Error() != "lcore 1 has stopped polling" {
		t.Errorf("got %v", err)
	}
	polls[1]++
	m.tick()
	if err := m.Check(); err != nil {
		t.Errorf("after a poll: %v", err)
	}
}
