package flows

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd"
)

func needCache(t *testing.T) {
	if simd.Active == simd.Portable {
		t.Skip("only the assembly has a cache")
	}
}

// Two sets of tables live through the same traffic, closes, changes, records and overload. Only one has its caches on.
func TestCacheAnswersAsTheTablesDo(t *testing.T) {
	needCache(t)
	for seed := range uint64(2) {
		cached, plain, dice := newRig(t, 300, 512, 2), newRig(t, 300, 512, 2), rand.New(rand.NewPCG(seed, 7))
		both := func(f func(r *rig)) { f(cached); f(plain) }
		both(func(r *rig) { r.change(func(rules *Rules) { rules.Timeouts = Timeouts{6000, 3000, 3000} }) })
		flow := func() Key { return []func(int) Key{tcp, udp}[dice.IntN(2)](dice.IntN(1 << dice.IntN(10))) }
		backend := func(k Key) uint32 { return k.VIP*perService + dice.Uint32N(perService) }
		for step := range 12_000 {
			switch roll := dice.IntN(200); {
			case roll < 120:
				packets, lcore := make([]packet, 1+dice.IntN(BurstSize)), dice.IntN(2)
				for i := range packets {
					key := flow()
					if packets[i] = (packet{key: key, pick: backend(key)}); key.isTCP() && dice.IntN(400) == 0 {
						packets[i].event = []Event{syn, syn | second, second, request, fin, rst}[dice.IntN(6)]
					}
				}
				plain.Tracker(lcore).cache = cache{}
				got, want := choose(cached.Tracker(lcore), &cached.burst, packets), choose(plain.Tracker(lcore), &plain.burst, packets)
				if !slices.Equal(got, want) {
					t.Fatalf("seed %d, step %d: %+v went to\n%v, but without a cache to\n%v", seed, step, packets, got, want)
				}
			case roll < 160:
				span := Millis(dice.IntN(100))
				both(func(r *rig) { r.age(span) })
			case roll < 195:
				both((*rig).work)
			case roll < 199:
				f := Flow{Key: flow(), Traits: Traits{Closed: dice.IntN(2) == 0}}
				f.Backend = backend(f.Key)
				both(func(r *rig) { r.Adopt([]Flow{f}, 0, r.now) })
			default:
				id := dice.Uint32N(2 * perService)
				both(func(r *rig) { r.toggleDown(id) })
			}
		}
		got, want := cached.Totals(), plain.Totals()
		if got.Cached < got.EFD/4 || got.Expired == 0 || got.Evicted == 0 {
			t.Errorf("seed %d missed its aim: %+v", seed, got)
		}
		if got.Cached = 0; got != want {
			t.Errorf("seed %d: the totals are\n%+v, but without a cache\n%+v", seed, got, want)
		}
	}
}

func TestCacheStepsAsideAndComesBack(t *testing.T) {
	needCache(t)
	const many = 400_000
	r := newRig(t, many, 1024, 1)
	flows := make([]Flow, many)
	for i := range flows {
		flows[i] = idleFor(tcp(i), 1, 0)
	}
	r.Restore(flows, 0, r.now)
	if r.flood(tcp, 0, 3*trialPackets, data, 1); r.Tracker(0).cache.active {
		t.Fatal("a cache that never hits is in use")
	}
	for range restPackets/1024 + 2 {
		r.flood(tcp, 0, 1024, data, 1)
	}
	before := r.Totals().Cached
	if r.flood(tcp, 0, 1024, data, 1); r.Totals().Cached-before != 1024 {
		t.Errorf("the cache served %d of 1024 packets of busy flows", r.Totals().Cached-before)
	}
}

func TestCacheThatMissesChangesIsFlushed(t *testing.T) {
	needCache(t)
	r := newRig(t, 100, 1024, 1)
	r.talk(tcp(0), 1)
	r.wait(promotion)
	r.expect(tcp(0), data, 2, 1)
	r.table.Delete(packed([]Key{tcp(0)}))
	r.expect(tcp(0), data, 2, 1) // only the cache has it now
	r.logChanges([]Key{tcp(0)})
	r.logChanges(slices.Repeat([]Key{tcp(1)}, len(r.changeLog.hashes)))
	r.expect(tcp(0), data, 2, 2)
}
