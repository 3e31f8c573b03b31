package efd

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestNewNamesTheBadField(t *testing.T) {
	for _, c := range []struct {
		field  string
		config Config
	}{
		{"Capacity", Config{KeySize: 1}},
		{"Capacity", Config{Capacity: maxCapacity + 1, KeySize: 1}},
		{"KeySize", Config{Capacity: 1}},
		{"KeySize", Config{Capacity: 1, KeySize: maxKeySize + 1}},
		{"ValueBits", Config{Capacity: 1, KeySize: 1, ValueBits: -1}},
		{"ValueBits", Config{Capacity: 1, KeySize: 1, ValueBits: 33}},
	} {
		if _, err := New(c.config); err == nil || !strings.Contains(err.Error(), c.field) {
			t.Errorf("New(%+v): %v; want an error about %s", c.config, err, c.field)
		}
	}
}

// The assembly checks no bounds, so only these guards keep it inside the caller's slices.
func TestWrongLengthsPanic(t *testing.T) {
	table := newTable(t, Config{Capacity: 10})
	r, short, two := table.Reader(0), make([]byte, keySize-1), make([]uint32, 2)
	keys, hashes := make([]byte, 2*keySize), make([]uint64, MaxBatch+1)
	for name, call := range map[string]func(){
		"Update":           func() { table.Update(short, 0) },
		"Delete":           func() { table.Delete(short) },
		"Get":              func() { table.Get(short) },
		"DeleteBatch":      func() { table.DeleteBatch(short) },
		"UpdateBatch keys": func() { table.UpdateBatch(keys, two[:1], nil, nil) },
		"notes":            func() { table.UpdateBatch(keys, two, two[:1], nil) },
		"outcomes":         func() { table.UpdateBatch(keys, two, nil, make([]Outcome, 1)) },
		"Lookup":           func() { r.Lookup(short) },
		"LookupBulk":       func() { r.LookupBulk(keys, two[:1]) },
		"Prefetch":         func() { r.Prefetch(hashes) },
		"Resolve hashes":   func() { r.Prefetch(hashes[:1]); r.Resolve(hashes[:2], two) },
		"Resolve values":   func() { r.Prefetch(hashes[:3]); r.Resolve(hashes[:3], two) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if message, _ := recover().(string); !strings.HasPrefix(message, "efd: ") || table.Len() != 0 {
					t.Errorf("panic %q, with %d keys stored", message, table.Len())
				}
			}()
			call()
		})
	}
}

func TestSizeForEachKey(t *testing.T) {
	online, offline := newTable(t, Config{Capacity: million, KeySize: 24, Nodes: []int{0, 0}}).Size()
	if online < 4*million || online > 6.9*million || offline < 28*million || offline > 52*million {
		t.Errorf("a million keys take %d bytes online and %d offline", online, offline)
	}
}

func TestCopiesAreSeparateAndEqual(t *testing.T) {
	// Few machines have a node 900, and then the copy goes anywhere.
	table := newTable(t, Config{Capacity: chunkKeys, Nodes: []int{0, 900}})
	keys, values := load(t, table, 0, chunkKeys)
	table.DeleteBatch(keys[:10*keySize])
	a, b := table.Reader(0).online, table.Reader(1).online
	if &a.groups[0] == &b.groups[0] || &a.headers[0] == &b.headers[0] || a.shadow == b.shadow {
		t.Error("the copies share memory")
	}
	if !slices.Equal(a.groups, b.groups) || !slices.Equal(a.headers, b.headers) {
		t.Error("the copies differ")
	}
	wantValues(t, table, keys[10*keySize:], values[10:])
}

func TestHashCoversEveryByteAndTheSeed(t *testing.T) {
	for size := 1; size <= 40; size++ {
		h, key := newHasher(Config{KeySize: size, Seed: 1}), make([]byte, size)
		same, other := newHasher(Config{KeySize: size, Seed: 1}), newHasher(Config{KeySize: size, Seed: 2})
		secret, another := newHasher(Config{KeySize: size}), newHasher(Config{KeySize: size})
		if h.hash(key) != same.hash(key) || h.hash(key) == other.hash(key) || secret.hash(key) == another.hash(key) {
			t.Fatalf("%d bytes: the hash does not follow the seed", size)
		}
		for i := range key {
			before, after := h.hash(key), make([]uint64, 1)
			key[i]++
			if h.hashBulk(key, after); after[0] == before || after[0] != h.hash(key) {
				t.Fatalf("%d bytes: byte %d takes %#x to %#x, or %#x in bulk", size, i, before, h.hash(key), after[0])
			}
		}
	}
}

func TestAllStopsWhenTold(t *testing.T) {
	table := newTable(t, Config{Capacity: 10})
	load(t, table, 0, 10)
	calls := 0
	table.All()(func(Entry) bool { calls++; return calls < 3 })
	if calls != 3 {
		t.Errorf("All yielded %d entries, want 3", calls)
	}
}

func TestScanVisitsEachSurvivorOnce(t *testing.T) {
	const n, step = 1000, 7
	table, random := newTable(t, Config{Capacity: chunkKeys}), rand.New(rand.NewPCG(6, 6))
	load(t, table, 0, n)
	visits, deleted := map[int]int{}, map[int]bool{}
	for cursor, fresh := 0, n; ; fresh++ {
		visited := 0
		cursor = table.Scan(cursor, step, func(e Entry) {
			id := idOf(e.Key)
			if visited++; visited > step || deleted[id] || e.Value != valueOf(id) {
				t.Fatalf("visit %d of a call is to %d = %#x (deleted: %v)", visited, id, e.Value, deleted[id])
			}
			visits[id]++
		})
		if cursor == 0 {
			break
		}
		id := random.IntN(n)
		table.Delete(keyOf(id))
		deleted[id] = true
		load(t, table, fresh, 1)
	}
	for id := range n {
		if !deleted[id] && visits[id] != 1 {
			t.Errorf("key %d had %d visits", id, visits[id])
		}
	}
}
