package hrw_test

import (
	"encoding/binary"
	"fmt"
	"log"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/hrw"
)

// The provider edges of an EVPN Ethernet segment elect a designated forwarder (DF) and its backup
// for each VLAN, in proportion to their link bandwidth.
func Example_designatedForwarder() {
	edges := []hrw.Node{ // in Gb/s
		{Name: "192.0.2.1", Weight: 10}, {Name: "192.0.2.2", Weight: 10}, {Name: "192.0.2.3", Weight: 20},
	}
	set, err := hrw.New(edges)
	if err != nil {
		log.Fatal(err)
	}
	segment := [10]byte{0, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0x88, 0x99}
	elected := make([]int, len(edges))
	for vlan := uint32(1); vlan <= 4094; vlan++ {
		ranks := set.Rank(hrw.Key(binary.BigEndian.AppendUint32(segment[:], vlan)), make([]int, 2))
		if elected[ranks[0]]++; vlan <= 3 {
			fmt.Printf("VLAN %d: DF %s, backup %s\n", vlan, edges[ranks[0]].Name, edges[ranks[1]].Name)
		}
	}
	for i, edge := range edges {
		fmt.Printf("%s, with %g Gb/s, forwards for %d VLANs\n", edge.Name, edge.Weight, elected[i])
	}
	// Output:
	// VLAN 1: DF 192.0.2.3, backup 192.0.2.2
	// VLAN 2: DF 192.0.2.1, backup 192.0.2.2
	// VLAN 3: DF 192.0.2.1, backup 192.0.2.3
	// 192.0.2.1, with 10 Gb/s, forwards for 968 VLANs
	// 192.0.2.2, with 10 Gb/s, forwards for 1013 VLANs
	// 192.0.2.3, with 20 Gb/s, forwards for 2113 VLANs
}

// The PIM routers of a LAN elect a designated router (DR) and a backup (BDR) for each source and
// group, by access bandwidth. The BDR is the router that wins once the DR is gone.
func Example_multicastRouter() {
	routers := []hrw.Node{{Name: "r1", Weight: 100}, {Name: "r2", Weight: 40}, {Name: "r3", Weight: 40}}
	elect := func(routers []hrw.Node, source, group netip.Addr) (dr, bdr string) {
		set, err := hrw.New(routers)
		if err != nil {
			log.Fatal(err)
		}
		ranks := set.Rank(hrw.Key(append(source.AsSlice(), group.AsSlice()...)), make([]int, 2))
		return routers[ranks[0]].Name, routers[ranks[1]].Name
	}
	source, group := netip.MustParseAddr("198.51.100.7"), netip.MustParseAddr("233.252.0.1")
	for range 3 {
		dr, bdr := elect(routers, source, group)
		survivors := slices.DeleteFunc(slices.Clone(routers), func(r hrw.Node) bool { return r.Name == dr })
		successor, _ := elect(survivors, source, group)
		fmt.Printf("(%s, %s): DR %s, BDR %s; without %[3]s, DR %[5]s\n", source, group, dr, bdr, successor)
		group = group.Next()
	}
	// Output:
	// (198.51.100.7, 233.252.0.1): DR r1, BDR r2; without r1, DR r2
	// (198.51.100.7, 233.252.0.2): DR r3, BDR r2; without r3, DR r2
	// (198.51.100.7, 233.252.0.3): DR r3, BDR r1; without r3, DR r1
}

// Links of unequal speed share flows by their bandwidth. When one fails, only its own flows move,
// so no other flow has its packets reordered.
func Example_resilientHashing() {
	links := []hrw.Node{{Name: "eth0", Weight: 100}, {Name: "eth1", Weight: 40}, {Name: "eth2", Weight: 10}, {Name: "eth3", Weight: 50}}
	flows := make([]uint64, 100_000)
	for i := range flows {
		flows[i] = uint64(i) // in a router, a hash of the 5-tuple
	}
	place := func() []int32 {
		set, err := hrw.New(links)
		if err != nil {
			log.Fatal(err)
		}
		picks := make([]int32, len(flows))
		set.PickBulk(flows, picks)
		return picks
	}
	before := place()
	links[3].Weight = 0 // a failed link keeps its index
	after := place()

	var had, has, lost [4]float64
	for i := range flows {
		had[before[i]]++
		has[after[i]]++
		if before[i] != after[i] {
			lost[before[i]]++
		}
	}
	for i, link := range links {
		fmt.Printf("%s: from %.0f%% to %.0f%%, and %.0f flows left it\n", link.Name, had[i]/1000, has[i]/1000, lost[i])
	}
	// Output:
	// eth0: from 50% to 66%, and 0 flows left it
	// eth1: from 20% to 27%, and 0 flows left it
	// eth2: from 5% to 7%, and 0 flows left it
	// eth3: from 25% to 0%, and 24805 flows left it
}
