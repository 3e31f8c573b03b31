package efd_test

import (
	"encoding/binary"
	"fmt"
	"log"

	"github.com/weir-lb/weir/efd"
)

// Batches are the fast way to write and to read. Their keys lie end to end in one slice.
func ExampleReader_LookupBulk() {
	table, err := efd.New(efd.Config{Capacity: 1000, KeySize: 4, ValueBits: 8, Seed: 1})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = table.Close() }()

	clients := []byte{192, 0, 2, 1, 192, 0, 2, 2, 192, 0, 2, 3}
	table.UpdateBatch(clients, []uint32{10, 20, 30}, nil, nil)

	servers := make([]uint32, 3)
	table.Reader(0).LookupBulk(clients, servers)
	fmt.Println(table.Len(), servers)
	// Output: 3 [10 20 30]
}

// Spare value bits let a reader recognise keys that are not stored. XORed with a check word, the
// arbitrary value of such a key is almost never in range: here, once in 2^32/servers lookups.
func Example_unknownKeys() {
	const servers = 16
	table, err := efd.New(efd.Config{Capacity: 1000, KeySize: 8, Seed: 1})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = table.Close() }()

	key := func(id uint64) []byte { return binary.BigEndian.AppendUint64(nil, id) }
	checkWord := func(id uint64) uint32 { return uint32(id * 0x9e3779b97f4a7c15 >> 32) }
	for id := range uint64(500) {
		if table.Update(key(id), uint32(id%servers)^checkWord(id)) == efd.Failed {
			log.Fatal("no room")
		}
	}

	reader := table.Reader(0)
	for _, id := range []uint64{42, 4242} {
		if server := reader.Lookup(key(id)) ^ checkWord(id); server < servers {
			fmt.Println(id, "is on server", server)
		} else {
			fmt.Println(id, "is unknown")
		}
	}
	// Output:
	// 42 is on server 10
	// 4242 is unknown
}
