package efd_test

import (
	"fmt"
	"log"

	"github.com/weir-lb/weir/efd"
)

func Example() {
	table, err := efd.New(efd.Config{Capacity: 1000, KeySize: 4})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = table.Close() }()

	client := []byte{192, 0, 2, 1}
	if table.Update(client, 7) == efd.Failed {
		fmt.Println("no room")
	}

	reader := table.Reader(0) // one for each goroutine
	fmt.Println(reader.Lookup(client))

	// A lookup of an unknown key yields an arbitrary value. Only the writer knows what is stored.
	_, stored := table.Get([]byte{192, 0, 2, 2})
	fmt.Println(stored)
	// Output:
	// 7
	// false
}
