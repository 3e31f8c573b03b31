package flows

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/simd/simdtest"
	"github.com/weir-lb/weir/internal/wire"
)

func TestProbeMatchesPortable(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		r, dice := &newRig(t, 1, 8*ways, 1).Tracker(0).recent, rand.New(rand.NewPCG(1, 2))
		// Few tags, so that they repeat within a bucket and equal the masks that follow the tags.
		draw := func() uint64 {
			return dice.Uint64()&^0xffff | []uint64{0, 1, 3, 7, 0x100, 0x8000, 0xffff, fullMask}[dice.IntN(8)]
		}
		var ever [ways + 1]bool
		for range 4000 {
			if dice.IntN(3) > 0 {
				r.insert(draw(), &Key{}, []state{0, midway}[dice.IntN(2)], 0)
			} else if home, way := dice.IntN(len(r.buckets)), dice.IntN(ways); r.buckets[home].tags[way] != 0 {
				r.remove(slot(home*16 + way))
			}
			hashes := make([]uint64, dice.IntN(BurstSize+1))
			for i := range hashes {
				hashes[i] = draw()
			}
			got := slices.Repeat([]uint8{0xaa}, BurstSize+1)
			want := slices.Clone(got)
			r.prefetch(hashes)
			r.probe(hashes, got)
			r.probePortable(hashes, want)
			if !slices.Equal(got, want) {
				t.Fatalf("hashes %x: got %v, want %v", hashes, got, want)
			}
			for _, hint := range got[:len(hashes)] {
				ever[hint] = true
			}
		}
		if slices.Contains(ever[:], false) {
			t.Errorf("some hints never came up: %v", ever)
		}
	})
}

// At full width a false hit is too rare to measure. So this counts unknown flows whose decoded value
// has zeroes in each window of 10 bits, which must be as rare as by chance.
func TestCheckWordFalsePositives(t *testing.T) {
	const n, width = 1 << 17, 10
	for name, flow := range map[string]func(int) Key{
		"addresses":     func(i int) Key { return Key{Client: wire.Addr{Lo: 0xffff_0a00_0000 + uint64(i)}, Ports: 80} },
		"ipv6 prefixes": func(i int) Key { return Key{Client: wire.Addr{Hi: 0x20010db8<<32 + uint64(i), Lo: 1}, Ports: 80} },
		"ports":         func(i int) Key { return Key{Ports: uint32(i)<<16 | uint32(i>>16)} },
		"both":          tcp,
	} {
		for _, stored := range []int{10, 5000} {
			r := newRig(t, 5000, 40_000, 1)
			for i := range stored {
				r.open(flow(i), 0)
			}
			r.wait(2 * promotion)
			r.expectSizes(0, uint64(stored))
			tracker, hits := r.Tracker(0), [4]float64{}
			for i := range n {
				key := flow(stored + i)
				value := tracker.reader.Lookup(key.bytes()) ^ checkWord(tracker.Hash(&key))
				if state(value)&^closed < perService {
					t.Errorf("%s: unknown flow %d passes as known", name, i)
				}
				for w, shift := range [...]int{0, 8, 16, 32 - width} {
					if value>>shift%(1<<width) == 0 {
						hits[w]++
					}
				}
			}
			const want = n >> width
			if slices.ContainsFunc(hits[:], func(h float64) bool { return math.Abs(h-want) > 4*math.Sqrt(want) }) {
				t.Errorf("%s, %d stored: %v false hits, want about %d each", name, stored, hits, want)
			}
		}
	}
}

func TestTrackerDoesNotAllocate(t *testing.T) {
	r := newRig(t, 1000, 256, 1)
	for i := range 100 {
		r.open(tcp(i), uint32(i%2))
		r.wait(10)
	}
	r.wait(promotion)
	r.open(tcp(100), 2)
	r.offerAll()
	r.work() // leaves an answer to reap
	r.toggleDown(1)
	// AllocsPerRun rounds down and skips its first run, which therefore does nothing.
	armed := false
	if n := testing.AllocsPerRun(1, func() {
		if armed {
			for _, event := range []Event{data, Follows, fin, syn, data} {
				for i := range 1000 {
					r.send(packet{tcp(i), event, 2})
				}
				r.tend(passTime)
			}
		}
		armed = true
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// Lcores keep flows alive and start others, while the writer promotes, expires and purges.
func TestTrackersAndWriterRunConcurrently(t *testing.T) {
	const lcores, lasting, rounds = 2, 8 * BurstSize, 150
	r := newRig(t, 20_000, 20_000, lcores)
	var clock atomic.Uint32
	var stop atomic.Bool
	var all sync.WaitGroup
	var done [lcores]atomic.Uint32
	defer all.Wait()
	defer stop.Store(true)
	loop := func(f func()) {
		all.Go(func() {
			for !stop.Load() {
				f()
				time.Sleep(time.Microsecond)
			}
		})
	}
	for i := range lcores {
		tracker, b, packets, turn := r.Tracker(i), new(Burst), make([]packet, BurstSize), 0
		loop(func() {
			now := clock.Load()
			tracker.Use(r.rules.Load())
			tracker.Tend(Millis(now), passTime)
			for from := i * lasting; from < (i+1)*lasting; from += BurstSize {
				for j := range packets {
					packets[j] = packet{udp(from + j), data, uint32(9 + min(turn, 1))}
				}
				if got := choose(tracker, b, packets); slices.Min(got) != 9 || slices.Max(got) != 9 {
					t.Errorf("at %d ms, live flows went to %v", now, got)
					stop.Store(true)
				}
			}
			for j := range 16 { // two packets each
				packets[j] = packet{udp(lcores*lasting + (turn*lcores+i)*8 + j/2), data, 11}
			}
			choose(tracker, b, packets[:16])
			turn++
			done[i].Store(now)
		})
	}
	loop(func() { r.Work(Millis(clock.Load())) })
	// The clock waits for the lcores, so that a stalled thread is not an idle flow.
	deadline := time.Now().Add(time.Minute)
	for round := 0; !stop.Load() && (round < rounds || r.Totals().Expired == 0 || r.Purged() < 2); round++ {
		now := clock.Add(uint32(passTime))
		for done[0].Load() != now || done[1].Load() != now {
			if time.Sleep(time.Microsecond); stop.Load() || time.Now().After(deadline) {
				t.Fatalf("stopped in round %d: %+v", round, r.Totals())
			}
		}
		if got := r.Census(10, Millis(now))[9]; got < lcores*lasting {
			t.Fatalf("the census found %d of %d flows", got, lcores*lasting)
		}
		if round%10 == 0 {
			r.nextRules(func(next *Rules) { next.Owners[0], next.Removal = 0, next.Version })
		}
	}
}
