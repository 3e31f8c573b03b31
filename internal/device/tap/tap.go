// Package tap gives the host an interface on a NIC that DPDK has taken from it.
package tap

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A Device is a tap interface. It goes away with its addresses and routes when it is closed
// or the process ends.
type Device struct {
	file *os.File
	link netlink.Link
	// frameLimit holds even if someone raises the interface's MTU.
	frameLimit int
	// applied is what Configure has added. It removes nothing else.
	applied config.Port
}

// Open makes the first free interface of weir0, weir1 and so on. It is up, but has no carrier yet.
func Open(mac [6]byte, mtu int) (*Device, error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open /dev/net/tun: %w; run `modprobe tun`, and pass the device in if this is a container", err)
	}
	request, err := unix.NewIfreq("weir%d")
	if err == nil {
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	}
	// Only now can Go's poller wait on it.
	d := &Device{file: os.NewFile(uintptr(fd), "/dev/net/tun"), frameLimit: wire.EthernetSize + mtu}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("make a tap device: %w; run weir as root, or with CAP_NET_ADMIN", err), d.Close())
	}
	if err := d.bringUp(request.Name(), mac, mtu); err != nil {
		return nil, errors.Join(fmt.Errorf("set up the tap device %s: %w", request.Name(), err), d.Close())
	}
	return d, nil
}

func (d *Device) bringUp(name string, mac [6]byte, mtu int) (err error) {
	if d.link, err = netlink.LinkByName(name); err != nil {
		return err
	}
	for setting, value := range map[string]string{
		// Otherwise ARP could draw the traffic of the host's other interfaces through this one.
		"ipv4/conf/%s/arp_ignore":   "1",
		"ipv4/conf/%s/arp_announce": "2",
		// The kernel resolves no neighbour until its link-local address has passed this check.
		"ipv6/conf/%s/accept_dad": "0",
	} {
		// A container may forbid it and a host may lack IPv6. The device works regardless.
		_ = os.WriteFile("/proc/sys/net/"+fmt.Sprintf(setting, name), []byte(value), 0)
	}
	return errors.Join(d.SetCarrier(false),
		netlink.LinkSetHardwareAddr(d.link, mac[:]), netlink.LinkSetMTU(d.link, mtu), netlink.LinkSetUp(d.link))
}

// Name returns the interface's name.
func (d *Device) Name() string { return d.link.Attrs().Name }

// SetCarrier tells the kernel whether the NIC has a link.
func (d *Device) SetCarrier(up bool) error {
	raw, err := d.file.SyscallConn()
	if err != nil {
		return err
	}
	var carrier int
	if up {
		carrier = 1
	}
	var refused error
	err = raw.Control(func(fd uintptr) { refused = unix.IoctlSetPointerInt(int(fd), unix.TUNSETCARRIER, carrier) })
	return errors.Join(err, refused)
}

// Close removes the interface.
func (d *Device) Close() error { return d.file.Close() }
