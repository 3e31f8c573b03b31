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

	mu      sync.Mutex // guards the rest, which is the writer's
	arena   offheap.Arena
	table   *efd.Table
	random  *rand.Rand
	totals  Totals
	flows   []uint32 // for each backend id, the stored flows that count as its own
	sizes   [Classes]int
	periods [Classes]period
	sweep   sweep
	batch   batch
	sharing sharing
	freed   bool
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
	s.flows = offheap.Sparse[uint32](&s.arena, MaxBackends, offheap.AnyNode)
	s.rules.Store(&Rules{})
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
	return s.expire(now) || more
}

// A note is what the offline half keeps beside a flow: the last time it is known to have been
// active, rounded up to noteStep, and flags in the bits which that frees.
type note uint32

const (
	noteStep       = 16
	counted   note = 1 // in Store.flows
	adopted   note = 2 // entered by Restore, and no sweep has seen it active since
	unsettled note = 4 // within Restore, yet to be tallied
	shared    note = 8 // other nodes have it, and must hear what becomes of it
)

func noteAt(now Millis) note { return note(now+noteStep-1) &^ (noteStep - 1) }

// at is the same flags with another time.
func (n note) at(now Millis) note { return noteAt(now) | n&(noteStep-1) }

func (n note) time() Millis { return Millis(n &^ (noteStep - 1)) }

// tally adds a stored flow to the counts, or with by = -1 takes it off.
func (s *Store) tally(key *Key, value state, n note, by int) {
	s.sizes[classOf(key, value)] += by
	if n&counted != 0 {
		s.flows[value.backend()] += uint32(by)
	}
}
