package hrw_test

import (
	"fmt"
	"log"

	"github.com/weir-lb/weir/hrw"
)

func Example() {
	nodes := []hrw.Node{{Name: "a", Weight: 1}, {Name: "b", Weight: 1}, {Name: "c", Weight: 2}}
	set, err := hrw.New(nodes)
	if err != nil {
		log.Fatal(err)
	}
	key := hrw.Key([]byte("user:42"))
	fmt.Println("primary:", nodes[set.Pick(key)].Name)
	fmt.Println("backup:", nodes[set.Rank(key, make([]int, 2))[1]].Name)

	var counts [3]int
	for key := range uint64(100_000) {
		counts[set.Pick(key)]++
	}
	for i, n := range nodes {
		fmt.Printf("%s has %.0f%% of the keys\n", n.Name, float64(counts[i])/1000)
	}
	// Output:
	// primary: b
	// backup: c
	// a has 25% of the keys
	// b has 25% of the keys
	// c has 50% of the keys
}
