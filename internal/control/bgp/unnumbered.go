package bgp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv6"

	"github.com/weir-lb/weir/internal/control/bfd"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/periodic"
)

// routerWait is how long routers get to answer. They delay an advertisement by up to 500 ms (RFC 4861).
const routerWait = 700 * time.Millisecond

// followRouter looks for an unnumbered peer whenever the session is down, because either end may have a new address.
// GoBGP would only read the neighbour table, once, and that is empty on a quiet link.
func (s *session) followRouter(ctx context.Context) {
	look := func() {
		if s.state.established() {
			return
		}
		ends, err := findRouter(s.peer.Interface)
		if err != nil {
			s.state.fail(err.Error())
			return
		}
		s.redialing.Lock()
		defer s.redialing.Unlock()
		if ends != s.ends {
			s.moveTo(ctx, ends)
		}
	}
	look()
	periodic.Run(ctx, retrySeconds*time.Second, look)
}

func findRouter(name string) (bfd.Ends, error) {
	_, local, err := linkLocal(name)
	if err != nil {
		return bfd.Ends{}, err
	}
	routers, err := solicit(local.WithZone(name))
	switch {
	case err != nil:
		return bfd.Ends{}, fmt.Errorf("cannot look for the router: %w", err)
	case len(routers) == 0:
		return bfd.Ends{}, errors.New("no router answers on the link; turn on its IPv6 forwarding or its router advertisements")
	case len(routers) > 1:
		return bfd.Ends{}, fmt.Errorf("the link has several routers, %v; name the peer by its address", routers)
	}
	return bfd.Ends{Local: local.WithZone(name), Remote: routers[0].WithZone(name)}, nil
}

// solicit lists the routers that advertise themselves or answer a ping to all routers.
func solicit(local netip.Addr) (routers []netip.Addr, err error) {
	conn, err := icmp.ListenPacket("ip6:58", local.String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	options := conn.IPv6PacketConn()
	err = errors.Join(options.SetMulticastHopLimit(255), options.SetMulticastLoopback(false), conn.SetDeadline(time.Now().Add(routerWait)))
	send := func(kind ipv6.ICMPType, size int, to net.IP) {
		message := make([]byte, size)
		message[0] = byte(kind)
		if err == nil {
			_, err = conn.WriteTo(message, &net.IPAddr{IP: to, Zone: local.Zone()})
		}
	}
	send(ipv6.ICMPTypeEchoRequest, 8, net.IPv6linklocalallrouters)
	send(ipv6.ICMPTypeRouterSolicitation, 8, net.IPv6linklocalallrouters)
	// Many routers learn their peer's address from this. Its lifetime of 0 offers no default route.
	send(ipv6.ICMPTypeRouterAdvertisement, 16, net.IPv6linklocalallnodes)
	if err != nil {
		return nil, err
	}
	for message := make([]byte, 1500); ; {
		_, from, ended := conn.ReadFrom(message)
		if ended != nil {
			return routers, nil
		}
		kind := ipv6.ICMPType(message[0])
		router, _ := netip.AddrFromSlice(from.(*net.IPAddr).IP)
		if (kind == ipv6.ICMPTypeEchoReply || kind == ipv6.ICMPTypeRouterAdvertisement) && router.IsLinkLocalUnicast() && !slices.Contains(routers, router) {
			routers = append(routers, router)
		}
	}
}

// linkLocal returns an interface and its IPv6 link-local address, without a zone.
func linkLocal(name string) (*net.Interface, netip.Addr, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return nil, netip.Addr{}, fmt.Errorf("look up the interface: %w", err)
	}
	addresses, err := link.Addrs()
	if err != nil {
		return nil, netip.Addr{}, err
	}
	for _, a := range addresses {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().Is6() && p.Addr().IsLinkLocalUnicast() {
			return link, p.Addr(), nil
		}
	}
	return nil, netip.Addr{}, errors.New("the interface has no IPv6 link-local address; bring it up, with IPv6 on")
}

// unnumberedNextHop serves both IP versions (RFC 8950). It is invalid unless the interface is on a port that is up.
func unnumberedNextHop(network *route.Table, name string) netip.Addr {
	link, local, err := linkLocal(name)
	if err != nil || !slices.ContainsFunc(network.Ports, func(p route.Port) bool {
		return !p.Down && (has(p, local) || slices.Equal(p.MAC[:], link.HardwareAddr))
	}) {
		return netip.Addr{}
	}
	return local
}
