package efd

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

type record struct{ value, note uint32 }

// A model runs each operation on a table and, one key at a time, on a map.
type model struct {
	t      *testing.T
	random *rand.Rand
	config Config
	table  *Table
	stored map[string]record
}

// keys draws from few enough that they repeat, and enough to overfill the table.
func (m *model) keys(n int) (keys []byte) {
	for range n {
		key, id := make([]byte, m.config.KeySize), m.random.IntN(2*m.config.Capacity)
		key[0], key[len(key)-1] = byte(id>>8), byte(id)
		keys = append(keys, key...)
	}
	return keys
}

// value is now and then one that the key may have already, or one that is too wide.
func (m *model) value() uint32 {
	switch m.random.IntN(10) {
	case 0, 1, 2:
		return 1
	case 3:
		return 1 << m.config.ValueBits
	}
	return m.random.Uint32() >> (maxValueBits - m.config.ValueBits)
}

func (m *model) updated(key []byte, value uint32, note *uint32, got Outcome) {
	old, known := m.stored[string(key)]
	want := Done
	switch {
	case uint64(value)>>m.config.ValueBits != 0, !known && len(m.stored) == m.config.Capacity:
		want = Failed
	case known && old.value == value:
		want = NoChange
	case !known && got == GroupFull:
		want = GroupFull
	}
	if got != want {
		m.t.Fatalf("key %x, value %#x: outcome %d, want %d", key, value, got, want)
	}
	if note == nil {
		note = &old.note
	}
	if want != Failed {
		m.stored[string(key)] = record{value, *note}
	}
}

func (m *model) update() {
	key, value := m.keys(1), m.value()
	m.updated(key, value, nil, m.table.Update(key, value))
}

func (m *model) updateBatch(n int) {
	keys, values, notes, outcomes := m.keys(n), make([]uint32, n), make([]uint32, n), make([]Outcome, n)
	for i := range n {
		values[i], notes[i] = m.value(), m.random.Uint32()
	}
	m.table.UpdateBatch(keys, values, notes, outcomes)
	for i := range n {
		m.updated(m.table.hasher.key(keys, i), values[i], &notes[i], outcomes[i])
	}
}

func (m *model) delete() {
	key := m.keys(1)
	want, known := m.stored[string(key)]
	if value, ok := m.table.Delete(key); ok != known || value != want.value {
		m.t.Fatalf("Delete(%x) = %#x, %v; want %#x, %v", key, value, ok, want.value, known)
	}
	delete(m.stored, string(key))
}

func (m *model) deleteBatch(n int) {
	keys, before := m.keys(n), len(m.stored)
	for key := range slices.Chunk(keys, m.config.KeySize) {
		delete(m.stored, string(key))
	}
	if got, want := m.table.DeleteBatch(keys), before-len(m.stored); got != want {
		m.t.Fatalf("DeleteBatch removed %d keys, want %d", got, want)
	}
}

func (m *model) get() {
	key := m.keys(1)
	want, known := m.stored[string(key)]
	e, ok := m.table.Get(key)
	if ok != known || ok && (record{e.Value, *e.Note} != want || !slices.Equal(e.Key, key)) {
		m.t.Fatalf("Get(%x) = %v, %v; want %v, %v", key, e, ok, want, known)
	}
	if ok {
		*e.Note++
		m.stored[string(key)] = record{want.value, want.note + 1}
	}
}

func (m *model) step() {
	switch op := m.random.IntN(100); {
	case op < 45:
		m.update()
	case op < 65:
		m.delete()
	case op < 94:
		m.get()
	case op < 98:
		m.updateBatch(m.random.IntN(m.config.Capacity/4 + 2))
	default:
		m.deleteBatch(m.random.IntN(m.config.Capacity/4 + 2))
	}
}

func (m *model) compare() {
	var keys []byte
	var values []uint32
	for e := range m.table.All() {
		if want, ok := m.stored[string(e.Key)]; !ok || want != (record{e.Value, *e.Note}) {
			m.t.Fatalf("All yields %x = %#x, note %#x; want %x, %v", e.Key, e.Value, *e.Note, want, ok)
		}
		keys, values = append(keys, e.Key...), append(values, e.Value)
	}
	if len(values) != len(m.stored) || m.table.Len() != len(m.stored) {
		m.t.Fatalf("All yields %d keys and Len is %d, want %d", len(values), m.table.Len(), len(m.stored))
	}
	wantValues(m.t, m.table, keys, values)
	wantConsistent(m.t, m.table)
}

func TestAgainstMap(t *testing.T) {
	for i, c := range []Config{
		{Capacity: 1, KeySize: 1, ValueBits: 32},
		{Capacity: 100, KeySize: 8, ValueBits: 1},
		{Capacity: 500, KeySize: 37, ValueBits: 17},
		{Capacity: chunkKeys, KeySize: 24, ValueBits: 32},
		{Capacity: chunkKeys, KeySize: 5, ValueBits: 8, Nodes: []int{0, 1, 0}},
		{Capacity: 2 * chunkKeys, KeySize: 16, ValueBits: 32, Hash: keyedHash},
	} {
		t.Run(fmt.Sprintf("capacity=%d,key=%d", c.Capacity, c.KeySize), func(t *testing.T) {
			simdtest.Each(t, func(t *testing.T) {
				m := model{t, rand.New(rand.NewPCG(4, uint64(i))), c, newTable(t, c), map[string]record{}}
				m.updateBatch(2 * c.Capacity)
				for range scaled(16) {
					for range 100 {
						m.step()
					}
					m.compare()
				}
			})
		})
	}
}
