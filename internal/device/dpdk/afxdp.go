package dpdk

/*
#cgo LDFLAGS: -rdynamic -ldl
#include <stdlib.h>
#include "xsk.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"unsafe"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/xdp"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/host/hostnet"
)

const (
	// xdpMaxMTU is what a chunk holds after the pool's header, the mbuf, its headroom, the kernel's and a tagged Ethernet header.
	xdpMaxMTU = C.WEIR_XSK_CHUNK - 64 - 128 - 128 - 256 - 22
	// xdpMbufs covers the driver's fill, transmit and completion rings.
	xdpMbufs = 6144
)

// afXDPArgs leaves busy polling on. Without it the driver may block for a second in an empty receive.
func afXDPArgs(index int, name string, queues int) string {
	return fmt.Sprintf("net_af_xdp_weir%d_,iface=%s,queue_count=%d", index, name, queues)
}

func (d *device) isXDP() bool { return d.Driver == config.AFXDP }

// checkXDP finds what would keep some of weir's packets from its sockets.
func (d *device) checkXDP(lcores int) error {
	if d.mtu > xdpMaxMTU {
		return fmt.Errorf("af_xdp takes an MTU of at most %d, and this one is %d; lower the interface's with `ip link set`, or use driver: af_packet", xdpMaxMTU, d.mtu)
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("open a socket for ethtool: %w", err)
	}
	defer unix.Close(socket)
	if err := checkQueues(socket, d.Interface, lcores); err != nil || d.VLAN == 0 {
		return err
	}
	const stripsTags = 1 << 8               // ETH_FLAG_RXVLAN
	flags := [2]uint32{unix.ETHTOOL_GFLAGS} // struct ethtool_value
	if hostnet.Ethtool(socket, d.Interface, unsafe.Pointer(&flags)) == nil && flags[1]&stripsTags != 0 {
		return fmt.Errorf("interface %q strips VLAN tags before XDP sees them; run `ethtool -K %s rxvlan off`, and for a veth also turn txvlan off on its peer",
			d.Interface, escape.ShellWord(d.Interface))
	}
	return nil
}

// checkQueues demands an lcore for each receive queue, because a socket gets the packets of only one.
func checkQueues(socket int, name string, lcores int) error {
	channels := struct { // struct ethtool_channels
		command, maxRX, _, _, maxCombined, rx, _, _, combined uint32
	}{command: unix.ETHTOOL_GCHANNELS}
	if err := hostnet.Ethtool(socket, name, unsafe.Pointer(&channels)); err != nil && !errors.Is(err, unix.EOPNOTSUPP) {
		return fmt.Errorf("count the queues of interface %q: %w", name, err)
	}
	queues, most, kind := max(1, int(channels.rx+channels.combined)), int(channels.maxCombined), "combined"
	if most == 0 {
		most, kind = 1, "rx" // the driver opens no more than one queue of such an interface
	}
	switch {
	case lcores > most:
		return fmt.Errorf("af_xdp can use only %d of the queues of interface %q, and each of the %d lcores needs one; list fewer CPUs in dpdk.lcores, or use driver: af_packet", most, name, lcores)
	case queues != lcores:
		return fmt.Errorf("interface %q has %d receive queues, and af_xdp needs one for each lcore; run `ethtool -L %s %s %d`",
			name, queues, escape.ShellWord(name), kind, lcores)
	}
	return nil
}

// openXDP opens a port behind weir's filter. The filter comes first: the driver, as it closes, removes
// any program of another owner.
func (r *Runtime) openXDP(d device, pools plan, wanted offloads, log *zap.Logger) (err error) {
	if d.filter, err = xdp.Attach(d.Port, len(r.Nodes)); err != nil {
		return err
	}
	r.filters = append(r.filters, d.filter)
	d.fitFilter(log.With(zap.String("port", d.Name)))
	sockets, err := watchSockets(len(r.Nodes), func() error { return r.open(d, pools, wanted, log) })
	if err != nil {
		// The driver frees memory twice if it is closed after a queue has failed. The process is about to end.
		if n := len(r.Ports); n > 0 && r.Ports[n-1].Filter == d.filter {
			r.Ports[n-1].closed = true
		}
		return err
	}
	if err := d.filter.Serve(sockets); err != nil {
		return err
	}
	return d.link.listenOn(d.MAC)
}

// fitFilter asks the driver for copies if the filter is not native.
func (d *device) fitFilter(log *zap.Logger) {
	const copies = ",force_copy=1"
	d.devargs = strings.TrimSuffix(d.devargs, copies)
	if why := d.filter.NotNative; why != nil {
		d.devargs += copies
		log.Warn("the interface's driver refuses XDP, so the filter runs in generic mode, which is slower", zap.Error(why))
	}
}

// watchSockets returns the AF_XDP sockets that open makes, in the order of their queues.
func watchSockets(queues int, open func() error) (sockets []int, err error) {
	fds := unsafe.Slice((*C.int)(C.calloc(C.size_t(queues), C.sizeof_int)), queues)
	defer C.free(unsafe.Pointer(&fds[0]))
	C.weir_xsk_begin(&fds[0], C.int(queues))
	err = open()
	switch made := int(C.weir_xsk_end()); {
	case made == -int(unix.EBUSY):
		return nil, errors.New("another AF_XDP socket holds a queue of the interface; stop its owner, or use driver: af_packet")
	case made < 0:
		return nil, fmt.Errorf("open an AF_XDP socket: %w; use driver: af_packet", syscall.Errno(-made))
	case err != nil:
		return nil, fmt.Errorf("%w; af_xdp needs a kernel with AF_XDP, and CAP_IPC_LOCK or a high `ulimit -l`", err)
	case made != queues:
		return nil, errors.New("this build of DPDK does not open its AF_XDP sockets through libxdp; use driver: af_packet")
	}
	for _, fd := range fds {
		sockets = append(sockets, int(fd))
	}
	return sockets, nil
}

// listenOn makes the interface receive frames for mac, through a packet socket that itself receives nothing.
func (l *link) listenOn(mac config.MAC) error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("open a packet socket: %w", err)
	}
	l.sockets = append(l.sockets, fd)
	return l.addMAC(fd, mac)
}
