package ring

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/weir-lb/weir/internal/packet/offheap"
)

func newRing(t *testing.T, slots, size int) *Ring {
	t.Helper()
	var a offheap.Arena
	t.Cleanup(func() { _ = a.Free() })
	r := New(&a, slots, size, offheap.AnyNode)
	if err := a.Err(); err != nil {
		t.Fatal(err)
	}
	return r
}

func expect(t *testing.T, r *Ring, limit int, want ...string) {
	t.Helper()
	var got []string
	if n := r.Drain(limit, func(b []byte) { got = append(got, string(b)) }); n != len(want) || !slices.Equal(got, want) {
		t.Fatalf("drained %d: %q, want %q", n, got, want)
	}
}

func TestOrderFullAndEmpty(t *testing.T) {
	r := newRing(t, 4, 3)
	r.written.Store(^uint32(5)) // the counters wrap in the second round
	r.read.Store(^uint32(5))
	for range 3 {
		expect(t, r, 9)
		if r.Push([]byte("long")) {
			t.Fatal("took a string longer than a slot")
		}
		for _, s := range []string{"abc", "", "d"} {
			if !r.Push([]byte(s)) {
				t.Fatalf("no room for %q", s)
			}
		}
		r.Commit(copy(r.Slot(), "efgh"))
		if r.Slot() != nil || r.Push(nil) {
			t.Fatal("a full ring has room")
		}
		expect(t, r, 0)
		expect(t, r, 1, "abc")
		expect(t, r, 9, "", "d", "efg")
	}
}

func TestVisitorOwnsItsSlotAndNoOther(t *testing.T) {
	r := newRing(t, 2, 2)
	r.Push([]byte("ab"))
	r.Push([]byte("cd"))
	r.Drain(1, func(b []byte) {
		if r.Slot() != nil {
			t.Error("the slot is free while it is being read")
		}
		_ = append(b, 'x')
	})
	expect(t, r, 1, "cd")
}

func TestSlotsMustBePowerOfTwo(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("made a ring of 3 slots")
		}
	}()
	newRing(t, 3, 1)
}

func TestNoAllocation(t *testing.T) {
	r, b := newRing(t, 2, 8), []byte("abc")
	if n := testing.AllocsPerRun(100, func() { r.Push(b); r.Drain(1, func([]byte) {}) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestConcurrentEnds(t *testing.T) {
	const total = 50_000
	message := func(n int) []byte { return bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(n)), 1+n%7) }
	r := newRing(t, 64, 28)
	var producer sync.WaitGroup
	producer.Go(func() {
		for n := range total {
			for !r.Push(message(n)) {
				runtime.Gosched()
			}
		}
	})
	for n := 0; n < total; runtime.Gosched() {
		r.Drain(50, func(b []byte) {
			if !bytes.Equal(b, message(n)) && !t.Failed() {
				t.Errorf("message %d is %x", n, b)
			}
			n++
		})
	}
	producer.Wait()
}
