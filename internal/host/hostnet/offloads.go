package hostnet

import (
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/escape"
)

// An Offloader is the device whose offloads deliver frames larger than the MTU to an interface. That is
// the NIC itself (GRO, LRO), or the peer of a veth (TSO, GSO).
type Offloader struct {
	Device string
	// Peer says that Device is a veth's other end, and Elsewhere that it is in another network namespace.
	Peer, Elsewhere bool
}

// FindOffloader returns the Offloader of an interface.
func FindOffloader(name string) Offloader {
	if link, err := netlink.LinkByName(name); err == nil && link.Type() == "veth" {
		return Offloader{Device: peerName(link.Attrs()), Peer: true, Elsewhere: link.Attrs().NetNsID >= 0}
	}
	return Offloader{Device: name}
}

// Fix returns the ethtool command that turns those offloads off.
func (o Offloader) Fix() string {
	if o.Peer {
		return "ethtool -K " + escape.ShellWord(o.Device) + " tx off tso off gso off"
	}
	return "ethtool -K " + escape.ShellWord(o.Device) + " gro off lro off"
}

// peerName names a veth's other end, in whatever namespace, or gives a placeholder.
func peerName(veth *netlink.LinkAttrs) string {
	request, peer := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_ACK), nl.NewIfInfomsg(unix.AF_UNSPEC)
	peer.Index = int32(veth.ParentIndex)
	request.AddData(peer)
	if veth.NetNsID >= 0 {
		request.AddData(nl.NewRtAttr(unix.IFLA_TARGET_NETNSID, nl.Uint32Attr(uint32(veth.NetNsID))))
	}
	if answers, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK); err == nil && len(answers) == 1 {
		if link, err := netlink.LinkDeserialize(nil, answers[0]); err == nil {
			return link.Attrs().Name
		}
	}
	return "PEER"
}
