package flows

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// The assembly and the portable code get the same bursts against tables in every state, and each its own marks.
func TestSIMDMatchesPortable(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		tr, dice := newRig(t, 1000, 8*ways, 1).Tracker(0), rand.New(rand.NewPCG(1, 2))
		tr.rules.Owners[1] |= Down
		var everHinted [ways + 1]bool
		var everServed, everUnknown int
		for range 2000 {
			got := Burst{N: 1 + dice.IntN(BurstSize)}
			for i := range got.N {
				key := []func(int) Key{tcp, udp}[dice.IntN(2)](dice.IntN(300))
				key.Client.Hi = uint64(dice.IntN(2))
				hash := tr.secret.hash(&key)
				got.Keys[i], got.Services[i], got.Events[i] = key, uint16(tcpService+key.VIP&1), []Event{data, data, syn, Related}[dice.IntN(4)]
				got.found[i] = (uint32(dice.IntN(2*perService+2)) | []uint32{0, 0, uint32(closed), uint32(closeBits), 1 << 31}[dice.IntN(5)]) ^ checkWord(hash)
				if dice.IntN(50) == 0 {
					tr.insert(hash, &key, []state{0, midStream, midStream, midStream, midStream, override}[dice.IntN(6)])
				}
			}
			want := got
			marked := func(stages ...func(*Burst)) func(*Burst) []uint64 {
				return func(b *Burst) (words []uint64) {
					for _, stage := range stages {
						stage(b)
					}
					for _, m := range tr.activity.marks {
						words = append(words, m.words...)
						clear(m.words)
					}
					return words
				}
			}
			if !slices.Equal(marked(tr.hashKeys, tr.classify)(&got), marked(tr.hashKeysPortable, tr.classifyPortable)(&want)) {
				t.Fatal("the marks differ")
			}
			if want.markWords, want.markBits = got.markWords, got.markBits; got != want {
				t.Fatalf("got %v, want %v", got, want)
			}
			for _, hint := range got.hints[:got.N] {
				everHinted[hint] = true
			}
			everServed += got.N - bits.OnesCount64(got.slowPath)
			everUnknown += bits.OnesCount64(got.unknown)
		}
		if slices.Contains(everHinted[:], false) || everServed == 0 || everUnknown == 0 {
			t.Errorf("some cases never came up: hints %v, %d served, %d unknown", everHinted, everServed, everUnknown)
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
				if state(value)&^closeBits < perService {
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
	r.requestAll()
	r.work() // leaves an answer to reap
	r.toggleDown(1)
	// AllocsPerRun rounds down and skips its first run, which therefore does nothing.
	armed := false
	if n := testing.AllocsPerRun(1, func() {
		if armed {
			for _, event := range []Event{data, Related, fin, syn, data} {
				for i := range 1000 {
					r.send(packet{tcp(i), event, 2})
				}
				r.age(passTime)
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
			tracker.Age(Millis(now), passTime)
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
		if got := r.Survey(r.rules.Load(), Millis(now)).Flows[9]; got < lcores*lasting {
			t.Fatalf("the census found %d of %d flows", got, lcores*lasting)
		}
		if round%10 == 0 {
			r.nextRules(func(next *Rules) { next.Owners[0], next.Removal = 0, next.Version })
		}
	}
}
