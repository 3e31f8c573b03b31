// Package xdp is the filter of an af_xdp port: an XDP program that hands weir's packets to its sockets and
// leaves all others to the kernel. Only this process holds it, so the kernel removes it however weir ends.
package xdp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/periodic"
	"github.com/weir-lb/weir/internal/ratelimit"
)

// A Filter is attached to one interface. Any goroutine may use it.
type Filter struct {
	// NotNative is why the interface's driver refused the program, which then runs in the slower generic mode.
	NotNative error

	name    string
	index   int
	mac     config.MAC // zero follows the interface's
	maps    bpfMaps
	program *ebpf.Program
	link    link.Link
	sockets []int

	mu       sync.Mutex
	configs  []*config.Config
	host     hostAddresses // nil if the maps are out of date
	detached bool
	missed   uint64 // by earlier sockets
	claims   claims // what the maps hold
}

// Attach puts a filter that takes nothing yet on a port's interface, which has this many receive queues.
func Attach(port config.Port, queues int) (*Filter, error) {
	f, err := load(port, queues)
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("af_xdp needs privileges to load its filter; run weir as root or with CAP_BPF, and allow it the bpf system call")
	} else if err != nil {
		return nil, fmt.Errorf("load the XDP filter: %w; af_xdp needs Linux 5.18 or later", err)
	}
	if err := f.Reattach(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Reattach puts a filter that is on no interface on the one that now has the port's name.
func (f *Filter) Reattach() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	iface, err := netlink.LinkByName(f.name)
	if err != nil {
		return fmt.Errorf("look up interface %q: %w", f.name, err)
	}
	if err := CheckFree(iface); err != nil {
		return err
	}
	f.index = iface.Attrs().Index
	options := link.XDPOptions{Program: f.program, Interface: f.index, Flags: link.XDPDriverMode}
	if f.link, f.NotNative = link.AttachXDP(options); f.NotNative != nil {
		options.Flags = link.XDPGenericMode
		if f.link, err = link.AttachXDP(options); err != nil {
			return fmt.Errorf("attach the XDP filter to %q: %w; use driver: af_packet", f.name, err)
		}
	}
	f.detached = false
	return f.update()
}

// Detach takes the filter off its interface and hands back the sockets, which must still be open.
func (f *Filter) Detach() (sockets []int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.link != nil {
		_ = f.link.Close() // the interface may be gone
	}
	f.missed += f.ringFull()
	sockets, f.sockets = f.sockets, nil
	f.link, f.detached = nil, true
	return sockets
}

// CheckFree fails if the interface has an XDP program, since it can have only one.
func CheckFree(iface netlink.Link) error {
	a := iface.Attrs()
	if a.Xdp == nil || !a.Xdp.Attached {
		return nil
	}
	mode := "xdp"
	if a.Xdp.AttachMode == nl.XDP_ATTACHED_SKB {
		mode = "xdpgeneric"
	}
	return fmt.Errorf("interface %q already has an XDP program (id %d); use driver: af_packet, stop the program's owner, or remove it with `ip link set %s %s off`",
		a.Name, a.Xdp.ProgId, escape.ShellWord(a.Name), mode)
}

func load(port config.Port, queues int) (f *Filter, err error) {
	f = &Filter{name: port.Interface, mac: port.MAC, claims: claimsOf(nil, nil)}
	if err = f.maps.create(queues); err == nil {
		f.program, err = ebpf.NewProgram(&ebpf.ProgramSpec{Name: "weir", Type: ebpf.XDP, Instructions: assemble(&f.maps, port.VLAN)})
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Serve hands the packets of receive queue i to the AF_XDP socket sockets[i].
func (f *Filter) Serve(sockets []int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for queue, fd := range sockets {
		if err := f.maps.sockets.Put(uint32(queue), uint32(fd)); err != nil {
			return fmt.Errorf("give the XDP filter the socket of queue %d: %w", queue, err)
		}
	}
	f.sockets = sockets
	return nil
}

// Set makes the filter take the traffic of these configs, and no other.
func (f *Filter) Set(configs ...*config.Config) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.configs, f.host = configs, nil
	return f.update()
}

// Follow keeps up with the host's addresses and the interface's MAC until ctx ends.
func (f *Filter) Follow(ctx context.Context, log *zap.Logger) {
	var limit ratelimit.Warning
	periodic.Run(ctx, time.Second, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if err := f.update(); err != nil && limit.Allow(time.Now()) {
			log.Warn("cannot update the XDP filter; keeping it as it is and trying again", zap.Error(err))
		}
	})
}

func (f *Filter) update() error {
	if f.detached {
		return nil // Reattach catches up
	}
	mac, host, err := readHost(f.index)
	if err == nil {
		err = f.maps.mac.Put(uint32(0), cmp.Or(f.mac, mac))
	}
	if err == nil && (f.host == nil || !maps.Equal(host, f.host)) {
		if err = f.maps.store(f.claims, claimsOf(f.configs, host)); err == nil {
			f.host = host
		}
	}
	if err != nil {
		return fmt.Errorf("update the XDP filter: %w", err)
	}
	return nil
}

func readHost(index int) (mac config.MAC, host hostAddresses, err error) {
	iface, err := netlink.LinkByIndex(index)
	if err != nil {
		return mac, nil, fmt.Errorf("look up the interface: %w", err)
	}
	copy(mac[:], iface.Attrs().HardwareAddr)
	all, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	// A partial list could leave out an address, and the filter would then take the host's own traffic.
	for tries := 10; tries > 0 && errors.Is(err, netlink.ErrDumpInterrupted); tries-- {
		all, err = netlink.AddrList(nil, netlink.FAMILY_ALL)
	}
	if err != nil {
		return mac, nil, fmt.Errorf("list the host's addresses: %w", err)
	}
	host = hostAddresses{}
	for _, a := range all {
		address, _ := netip.AddrFromSlice(a.IP)
		address = address.Unmap()
		host[address] = host[address] || a.LinkIndex == index
	}
	return mac, host, nil
}

// Missed counts the lost packets that DPDK does not: those that found a receive ring full, and those of a
// queue that the interface gained later.
func (f *Filter) Missed() (n uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	_ = f.maps.unserved.Lookup(uint32(0), &n)
	return n + f.missed + f.ringFull()
}

func (f *Filter) ringFull() (n uint64) {
	for _, fd := range f.sockets {
		var stats unix.XDPStatistics
		size := uint32(unsafe.Sizeof(stats))
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, unix.XDP_STATISTICS,
			uintptr(unsafe.Pointer(&stats)), uintptr(unsafe.Pointer(&size)), 0) // a failure leaves zeros
		n += stats.Rx_ring_full
	}
	return n
}

// Close gives all traffic back to the kernel.
func (f *Filter) Close() (err error) {
	if f.link != nil {
		err = f.link.Close()
	}
	return errors.Join(err, f.program.Close(), f.maps.close())
}
