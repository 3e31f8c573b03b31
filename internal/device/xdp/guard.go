package xdp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/periodic"
)

// A Guard is two tc programs on the kernel's interface of each port, while there are nat services.
// One drops the kernel's copy of each reply. The other notes what the kernel routes to the backends, and
// drops its redirects to them. Any goroutine may use a Guard.
type Guard struct {
	mu       sync.Mutex
	names    []string
	configs  []*config.Config // nil without nat services
	host     hostAddresses    // nil if the maps are out of date
	maps     bpfMaps
	claims   claims
	programs map[hook]*ebpf.Program
}

// NewGuard returns a Guard for these interfaces. It loads nothing yet.
func NewGuard(interfaces []string) *Guard {
	return &Guard{names: interfaces}
}

// Set guards the nat services of these configs, and no others.
func (g *Guard) Set(configs ...*config.Config) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.configs, g.host = configs, nil
	if len(guardClaims(configs, nil).ports) == 0 {
		g.configs = nil
		g.unload()
	}
	return g.update()
}

// Leave lets the programs outlast the process, and drop packets for this much longer. Without them the kernel
// would route replies untranslated until the next start, and the clients would reset their connections.
func (g *Guard) Leave(d time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.programs != nil && g.maps.lapse.Put(uint32(0), uint64(time.Since(g.maps.direct.Boot)+d)) == nil {
		g.names = nil
	}
}

// Follow keeps up with the host's addresses, and puts back programs that have gone, until ctx ends.
// After each attempt it reports why they are not back, or nil.
func (g *Guard) Follow(ctx context.Context, report func(error)) {
	periodic.Run(ctx, time.Second/2, func() { report(g.repair()) })
}

// repair does nothing where the programs never went in: weir has run without them, and has said so.
func (g *Guard) repair() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.programs == nil {
		return nil
	}
	if err := g.attach(false); err != nil {
		return fmt.Errorf("cannot restore the filter that hides nat replies from the kernel: %w", err)
	}
	return nil
}

func (g *Guard) update() error {
	if g.configs == nil {
		return nil
	}
	if g.programs != nil {
		return g.attach(false)
	}
	err := g.load()
	if err == nil {
		err = g.attach(true)
	}
	if err != nil {
		g.unload()
	}
	return err
}

func (g *Guard) load() (err error) {
	g.claims, g.host, g.programs = claimsOf(nil, nil), nil, map[hook]*ebpf.Program{}
	if err = g.maps.create(1); err != nil {
		return fmt.Errorf("make the maps: %w", err)
	}
	for _, h := range []hook{ingress, egress} {
		spec := &ebpf.ProgramSpec{Name: guardName, Type: ebpf.SchedCLS, Instructions: assembleGuard(&g.maps, h)}
		if g.programs[h], err = ebpf.NewProgram(spec); err != nil {
			return err
		}
	}
	return nil
}

func (g *Guard) unload() {
	for _, name := range g.names {
		if iface, err := netlink.LinkByName(name); err == nil {
			detachGuard(iface)
		}
	}
	for _, p := range g.programs {
		_ = p.Close()
	}
	_ = g.maps.close()
	g.programs, g.maps = nil, bpfMaps{}
}

func (g *Guard) attach(replace bool) error {
	const loopback = 1
	_, host, err := readHost(loopback)
	if err != nil {
		return err
	}
	if g.host == nil || !maps.Equal(host, g.host) {
		if err := g.maps.store(g.claims, guardClaims(g.configs, host)); err != nil {
			return err
		}
		g.host = host
	}
	for _, name := range g.names {
		iface, err := netlink.LinkByName(name)
		if errors.As(err, &netlink.LinkNotFoundError{}) {
			continue // it may come back
		} else if err != nil {
			return fmt.Errorf("look up interface %q: %w", name, err)
		}
		for h, program := range g.programs {
			if replace || !h.isGuarded(iface) {
				if err := h.attach(iface, program); err != nil {
					return fmt.Errorf("attach to %q: %w", name, err)
				}
			}
		}
	}
	return nil
}

// guardClaims has only the nat backends and the host's addresses.
func guardClaims(configs []*config.Config, host hostAddresses) claims {
	c := claimsOf(nil, host)
	for _, cfg := range configs {
		c.addReplies(cfg)
	}
	return c
}

// Offsets in struct __sk_buff, and tc's verdicts.
const (
	packetTypeAt, vlanPresentAt, ingressIndexAt = 4, 20, 36
	tcNext, tcDrop                              = -1, 2
)

// assembleGuard writes a tc program with the filter's parser. To take a packet is to drop it.
func assembleGuard(maps *bpfMaps, h hook) asm.Instructions {
	p := program{assembler: assembler{tc: true}, maps: maps}
	p.begin()
	p.emit(asm.LoadMem(asm.R0, ctxReg, vlanPresentAt, asm.Word), asm.JNE.Imm(asm.R0, 0, "pass"))
	if h == ingress {
		p.emit(asm.LoadMem(asm.R0, ctxReg, packetTypeAt, asm.Word), asm.JNE.Imm(asm.R0, unix.PACKET_HOST, "pass"))
	}
	p.headers(0)
	if h == ingress {
		p.icmpErrors()
		p.matchPorts()
		p.label("take")
	} else {
		p.noteRouted()
		p.label("take") // a fragment that has the key of one that came in
		p.emit(asm.Ja.Label("pass"))
		p.redirects()
	}
	p.dropUnlessLapsed()
	p.label("pass")
	p.emit(asm.Mov.Imm(asm.R0, tcNext), asm.Return())
	return p.code
}

func (p *program) dropUnlessLapsed() {
	p.emit(asm.LoadMapValue(asm.R1, p.maps.lapse.FD(), 0), asm.LoadMem(cursor, asm.R1, 0, asm.DWord), asm.JEq.Imm(cursor, 0, "drop"),
		asm.FnKtimeGetNs.Call(), asm.JGE.Reg(asm.R0, cursor, "pass"))
	p.label("drop")
	p.emit(asm.Mov.Imm(asm.R0, tcDrop), asm.Return())
}

// redirects passes all but an ICMP redirect to a nat backend, whose replies would then go around weir.
func (p *program) redirects() {
	const redirect4, redirect6 = 5, 137
	p.label("icmp")
	p.emit(asm.And.Imm(dstRole, int32(natBackend)), asm.JEq.Imm(dstRole, 0, "pass"))
	p.read(header, 1)
	p.get8(protocol)
	p.emit(asm.LSh.Imm(asm.R0, 8), asm.LoadMem(asm.R1, asm.RFP, header, asm.Byte), asm.Or.Reg(asm.R0, asm.R1))
	p.jumpUnless("pass", unix.IPPROTO_ICMP<<8|redirect4, unix.IPPROTO_ICMPV6<<8|redirect6)
}
