package plan

import (
	"math/rand/v2"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const batchSize = 1024

// traffic is a fixed series of flows from random clients, as HRW keys under both configs.
type traffic struct {
	before, after [batchSize]uint64

	random  rand.PCG
	hashers [2]placement.Hasher
	ports   [2]uint32
	ipv4    bool
	// protocolBit is that of a protocol that both sides have, if there is one.
	protocolBit uint32
}

func newTraffic(c *change) *traffic {
	a, b := c.before.service, c.after.service
	t := &traffic{
		random:  *rand.NewPCG(1, 2),
		hashers: [2]placement.Hasher{placement.NewHasher(c.before.seed, a), placement.NewHasher(c.after.seed, b)},
		ports:   [2]uint32{uint32(a.Port.First), uint32(b.Port.First)},
		ipv4:    b.VIP.Is4(),
	}
	if shared, ok := placement.SharedPort(a, b); ok {
		t.ports = [2]uint32{uint32(shared), uint32(shared)}
	}
	if !a.Serves(config.TCP) || !b.Serves(config.TCP) {
		t.protocolBit = flows.ProtocolBit(wire.UDP)
	}
	return t
}

// next makes another batch.
func (t *traffic) next() {
	for i := range batchSize {
		bits := t.random.Uint64()
		key := flows.Key{Client: wire.Addr{Hi: 0x20010db8 << 32, Lo: bits}}
		if t.ipv4 {
			key.Client = wire.Addr{Lo: 0xffff<<32 | bits>>32}
		}
		key.Ports, key.VIP = uint32(bits)<<16|t.ports[0], t.protocolBit
		t.before[i] = t.hashers[0].Key(&key)
		key.Ports = uint32(bits)<<16 | t.ports[1]
		t.after[i] = t.hashers[1].Key(&key)
	}
}
