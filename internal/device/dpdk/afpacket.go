package dpdk

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
)

const (
	// ringFrame is the largest slot that the driver accepts for an mbuf of MaxFrame.
	// It holds a frame that a peer left for its NIC to segment.
	ringFrame  = 65424
	ringFrames = 512
	// ringBytes is a single block: the driver takes slots to be contiguous, and the kernel pads each block.
	ringBytes = ringFrame * ringFrames
)

func afPacketArgs(index int, name string, queues int) string {
	return fmt.Sprintf("net_af_packet_weir%d_,iface=%s,qpairs=%d,framesz=%d,framecnt=%d,blocksz=%d",
		index, name, queues, ringFrame, ringFrames, roundUp(ringBytes, os.Getpagesize()))
}

// A link is a kernel interface as it was before weir started.
type link struct {
	netlink.Link
	sockets []int  // the driver's
	missed  uint64 // frames dropped because their rings were full
}

func findLink(name string, mtu int) (*link, error) {
	found, err := netlink.LinkByName(name)
	if _, absent := errors.AsType[netlink.LinkNotFoundError](err); absent {
		return nil, interfaceError{fmt.Errorf("there is no interface %q; `ip link` lists them", name)}
	} else if err != nil {
		return nil, fmt.Errorf("look up interface %q: %w", name, err)
	}
	switch a := found.Attrs(); {
	case a.EncapType != "ether":
		return nil, fmt.Errorf("interface %q is of type %s; choose an Ethernet interface", name, a.EncapType)
	case a.RawFlags&unix.IFF_UP == 0:
		return nil, interfaceError{fmt.Errorf("interface %q is down; bring it up with `ip link set`", name)}
	case mtu > a.MTU:
		return nil, fmt.Errorf("mtu %d is above the %d of interface %q; lower it, or raise the interface's with `ip link set`", mtu, a.MTU, name)
	}
	return &link{Link: found}, checkCapabilities()
}

var errPrivileges = errors.New("an interface port needs privileges; run weir as root, or with CAP_NET_RAW, CAP_NET_ADMIN and CAP_IPC_LOCK")

func checkCapabilities() error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("read capabilities: %w", err)
	}
	const needed = 1<<unix.CAP_NET_RAW | 1<<unix.CAP_NET_ADMIN
	if sets[0].Effective&needed != needed {
		return errPrivileges
	}
	return nil
}

// preserve runs start and undoes its side effects on the interface. Starting a port clears the promiscuous
// flag and sets the MAC again, which makes the kernel flush even static neighbours.
func (l *link) preserve(start func() error) error {
	neighbours, err := netlink.NeighList(l.Attrs().Index, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return fmt.Errorf("list neighbours: %w", err)
	}
	errs := []error{start()}
	if l.Attrs().RawFlags&unix.IFF_PROMISC != 0 {
		errs = append(errs, netlink.SetPromiscOn(l.Link))
	}
	for _, n := range neighbours {
		if n.State&netlink.NUD_PERMANENT != 0 && n.IP != nil {
			if err := netlink.NeighSet(&n); err != nil {
				errs = append(errs, fmt.Errorf("restore the static neighbour %s: %w", n.IP, err))
			}
		}
	}
	return errors.Join(errs...)
}

// tuneSockets sets the socket options that the driver has no argument for. None outlives the sockets.
func (l *link) tuneSockets(mac config.MAC) error {
	entries, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		return fmt.Errorf("find the driver's sockets: %w", err)
	}
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		address, _ := unix.Getsockname(fd)
		if a, ok := address.(*unix.SockaddrLinklayer); !ok || a.Ifindex != l.Attrs().Index {
			continue
		}
		if version, _ := unix.GetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION); version != unix.TPACKET_V2 {
			continue // only the driver's have rings
		}
		l.sockets = append(l.sockets, fd)
		if err := l.tune(fd, mac); err != nil {
			return err
		}
	}
	return nil
}

func (l *link) tune(fd int, mac config.MAC) error {
	// PACKET_IGNORE_OUTGOING has no effect on the members of a fanout group, but a filter has.
	const packetType = 0xfffff000 + 4 // SKF_AD_OFF + SKF_AD_PKTTYPE
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: packetType},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.PACKET_OUTGOING, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		{Code: unix.BPF_RET | unix.BPF_K, K: ringFrame},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program); err != nil {
		return fmt.Errorf("filter out the host's own frames: %w", err)
	}
	// Frames that do not fit the send buffer wait in the ring until the next burst. SO_SNDBUFFORCE fails
	// in a user namespace.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, ringBytes) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, ringBytes)
	}
	return l.addMAC(fd, mac)
}

// addMAC makes the interface receive frames for mac while the packet socket is open.
func (l *link) addMAC(fd int, mac config.MAC) error {
	if mac == (config.MAC{}) || slices.Equal(mac[:], l.Attrs().HardwareAddr) {
		return nil
	}
	request := unix.PacketMreq{Ifindex: int32(l.Attrs().Index), Type: unix.PACKET_MR_UNICAST, Alen: uint16(len(mac))}
	copy(request.Address[:], mac[:])
	if err := unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request); err != nil {
		return fmt.Errorf("listen on the port's mac: %w", err)
	}
	return nil
}
