package direct

// Saved is a table's contents, for the next run. The entries are hashes, so they are of no use without the seed.
type Saved struct {
	Seed    uint64
	Entries []Entry
}

// An Entry has the number of its bucket, which is below Summary, the upper half of its hash and its remaining ticks.
type Entry struct{ Bucket, Hash, Life uint32 }

// Save lists the entries that have not expired.
func (t *Table) Save() Saved {
	s, now := Saved{Seed: t.Seed}, t.Now()
	for i := range uint32(Summary) {
		for way := range t.Buckets[i] {
			if entry := t.Buckets[i][way].Load(); uint32(entry) > now {
				s.Entries = append(s.Entries, Entry{i, uint32(entry >> 32), uint32(entry) - now})
			}
		}
	}
	return s
}

// Restore fills an unused table. It must come before the kernel's programs are assembled, because they hold the seed.
func (t *Table) Restore(s Saved) {
	if len(s.Entries) == 0 {
		return
	}
	t.Seed = s.Seed
	now := t.Now()
	for _, e := range s.Entries {
		t.put(uint64(e.Bucket), uint64(e.Hash)<<32, now+e.Life)
	}
	t.Buckets[Summary][0].Store(1)
	t.Buckets[Summary][1].Store(uint64(now + NoteLife))
}
