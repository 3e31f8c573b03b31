package dataplane_test

import (
	"fmt"
	"math/bits"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

// documentedKey is a flow's key as docs/internals/hashing.md defines it.
func documentedKey(seed, affinity string, p packet) uint64 {
	client, vip := p.src.Addr().As16(), p.dst.Addr().As16()
	hi, lo := bits.Mul64(be.Uint64(client[:])^xxhash.Sum64String("\x00"+seed), be.Uint64(client[8:])^xxhash.Sum64String("\x01"+seed))
	if affinity == "source" {
		return hi ^ lo
	}
	return (hi ^ lo) + xxhash.Sum64(append(vip[:], byte(p.header().protocol))) + uint64(p.src.Port())<<16 + uint64(p.dst.Port())
}

// The mapping is a contract between nodes and releases: the vectors never change.
func TestGoldenFlows(t *testing.T) {
	text, err := os.ReadFile("testdata/flows-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	blocks := strings.Split(string(text), "\nservice ")[1:]
	if len(blocks) != 16 {
		t.Fatalf("the file has %d services", len(blocks))
	}
	simdtest.Each(t, func(t *testing.T) {
		for _, block := range blocks {
			checkGoldenService(t, strings.Split(strings.TrimSpace(block), "\n"))
		}
	})
}

func checkGoldenService(t *testing.T, lines []string) {
	head := strings.Fields(lines[0])
	seed, affinity, protocol, vip := head[0], head[1], head[2], head[3]
	var nodes []hrw.Node
	var list string
	for i, field := range head[4:] {
		name, weight, _ := strings.Cut(field, "=")
		w, err := strconv.ParseFloat(weight, 64)
		if err != nil {
			t.Fatal(err)
		}
		nodes = append(nodes, hrw.Node{Name: name, Weight: w})
		list += fmt.Sprintf("{name: %q, address: %v, weight: %s},", name, ipv4.backend(i), weight)
	}
	set, err := hrw.New(nodes)
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(t, setup{services: fmt.Sprintf("- {name: s, vip: %q, port: any, protocol: %s, affinity: %s, backends: [%s]}\nhash_seed: %s",
		vip, protocol, affinity, list, seed)})
	var flows []packet
	for _, line := range lines[1:] {
		f := strings.Fields(line)
		flows = append(flows, packet{src: netip.MustParseAddrPort(f[0]), dst: netip.MustParseAddrPort(f[1]), udp: protocol == "udp", syn: true})
	}
	for i, backend := range r.place(flows) {
		key := documentedKey(seed, affinity, flows[i])
		for who, pick := range map[string]int{"the dataplane": backend, "the definition": set.Pick(key)} {
			if got := fmt.Sprintf("%v %v %016x %s", flows[i].src, flows[i].dst, key, nodes[pick].Name); got != lines[1+i] {
				t.Errorf("%s: %s gives %q, want %q", lines[0], who, got, lines[1+i])
			}
		}
	}
}
