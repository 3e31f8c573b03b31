package flows

import (
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/weir-lb/weir/efd"
	"github.com/weir-lb/weir/internal/packet/offheap"
)

// With the default sizes, each of the writer's overflow tables has 0.6M traces, and each lcore's 2.6M.
const (
	flowsPerOverflowLine   = 26
	leastOverflowLines     = 256
	overflowLinesPerBucket = 10
)

// Options sizes the tables.
type Options struct {
	Capacity int
	// Recent is the least size of each recent table; 0 derives it from Capacity.
	Recent int
	// Nodes has the NUMA node of each tracker.
	Nodes []int
	// Secret keys the tables' hash; 0 draws one.
	Secret uint64
}

// A Store is the established flows, and the trackers that feed it. It is safe for concurrent use.
type Store struct {
	secret   secret
	trackers []*Tracker
	capacity int
	rules    atomic.Pointer[Rules]
	activity atomic.Pointer[activity]
	purged   atomic.Uint64
	// overflows is the writer's tables and then each tracker's.
	overflows             []*overflow
	hasRoom, reportCloses atomic.Bool
	inherited             atomic.Pointer[inheritance]
	changeLog             changeLog

	mu     sync.Mutex // guards the rest, which is the writer's
	arena  offheap.Arena
	table  *efd.Table
	random *rand.Rand
	totals Totals
	counts storeCounts
	// limited has the numbers of the services with a MaxFlows.
	limited          []uint16
	periods          [Classes]period
	sweep            sweep
	batch, restoring batch
	waiting          []*insertRequest
	eviction         eviction
	// pressure counts the flows that went to the overflow tables since it last ended the periods.
	pressure int
	sharing  sharing
	closes   []Flow
	freed    bool
}

// NewStore maps the tables, which stay outside the Go heap until Close.
func NewStore(o Options) (*Store, error) {
	s := &Store{capacity: o.Capacity, random: rand.New(rand.NewPCG(o.Secret, golden))}
	for i := range s.secret {
		s.secret[i] = s.random.Uint64()
		if o.Secret == 0 {
			s.secret[i] = rand.Uint64() // ChaCha8, seeded by the kernel
		}
	}
	nodes := slices.Compact(slices.Sorted(slices.Values(o.Nodes)))
	var err error
	s.table, err = efd.New(efd.Config{Capacity: o.Capacity, KeySize: keySize, Nodes: nodes, Hash: func(b []byte) uint64 {
		key := keyOf(b)
		return s.secret.hash(&key)
	}})
	if err != nil {
		return nil, fmt.Errorf("lower flows.capacity or add memory: %w", err)
	}
	s.counts.backends = offheap.Sparse[backendCounts](&s.arena, MaxBackends, offheap.AnyNode)
	s.eviction.demandOf, s.sweep.clientKeys = map[demandKey]int{}, map[Key]struct{}{}
	s.rules.Store(&Rules{})
	s.currentRules()
	s.hasRoom.Store(true)
	size := max(o.Capacity/flowsPerOverflowLine, leastOverflowLines)
	s.addOverflow(size, offheap.AnyNode, 1<<KindConversation|1<<kindMidStream|clientKinds)
	s.addOverflow(size, offheap.AnyNode, (tcpKinds|clientKinds)&^(1<<KindHalfOpen|1<<KindConversation|1<<kindMidStream))
	s.startPeriods()
	if o.Recent == 0 {
		o.Recent = min(max(o.Capacity/5, 1<<15), 200_000)
	}
	for _, node := range o.Nodes {
		s.addTracker(o.Recent, node, slices.Index(nodes, node))
	}
	if err := s.arena.Err(); err != nil {
		return nil, errors.Join(fmt.Errorf("lower flows.capacity or flows.recent, or add memory: %w", err), s.Close())
	}
	return s, nil
}

func (s *Store) addTracker(size, node, copyIndex int) {
	counts := offheap.Slice[Counts](&s.arena, 1, node)
	if counts == nil {
		return
	}
	t := &Tracker{secret: s.secret, activity: *s.activity.Load(), counts: &counts[0], reader: s.table.Reader(copyIndex), store: s}
	t.recent = newRecent(&s.arena, size, node, t.counts)
	t.overflow = s.addOverflow(overflowLinesPerBucket*len(t.recent.buckets), node, tcpKinds|clientKinds)
	t.syns = offheap.Slice[line](&s.arena, len(t.recent.buckets), node)
	t.cache = cache{buckets: offheap.Slice[cacheBucket](&s.arena, cacheBuckets+1, node), active: true}
	t.storeHasRoom = true
	t.ring.requests = offheap.Slice[insertRequest](&s.arena, 1<<bits.Len(uint(size/16)), node)
	s.trackers = append(s.trackers, t)
}

// Close frees the tables. Nothing may use the store or its trackers afterwards.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.freed = true
	return errors.Join(s.table.Close(), s.arena.Free())
}

// Tracker is the one for Options.Nodes[i].
func (s *Store) Tracker(i int) *Tracker { return s.trackers[i] }

// Use switches to newer rules. The store must have them before any tracker does.
func (s *Store) Use(r *Rules) { s.rules.Store(r) }

// Purged is a version of the rules whose removed backends no flow refers to any more.
func (s *Store) Purged() uint64 {
	version := s.purged.Load()
	for _, t := range s.trackers {
		version = min(version, t.purged.Load())
	}
	return version
}

// Work does a bounded part of what is due at this time, and reports whether more is waiting.
func (s *Store) Work(now Millis) (more bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.trackers {
		more = s.promote(&t.ring, now) || more
	}
	s.currentRules()
	s.expireInherited(now)
	more = s.trim(now) || more
	more = s.expire(now) || more
	s.hasRoom.Store(s.table.Len() < s.capacity)
	return more
}
