package config

import (
	"fmt"
	"net/netip"
)

func (s *locatedService) readBackends(v value) {
	names, serverIDs, endpoints := unique[string]{}, unique[string]{}, unique[netip.AddrPort]{}
	for _, item := range v.listOf("backend", maxBackendsPerService) {
		o, ok := item.object("name", "address", "port", "weight", "mac", "quic_id")
		if !ok {
			continue
		}
		b := s.readBackend(o)
		b.QUICID = s.readQUICID(o.get("quic_id"))
		serverIDs.add(b.QUICID, o.get("quic_id"), "quic_id")
		at := o.get("address")
		if b.Address.IsValid() && !endpoints.add(netip.AddrPortFrom(b.Address, b.Port), at, "backend address and port") {
			b.Address = netip.Addr{} // so that no later check reports it again
		} else {
			names.add(b.Name, o.get("name"), fmt.Sprintf("backend name %q", b.Name))
		}
		s.Backends = append(s.Backends, b)
		s.backendsAt = append(s.backendsAt, at)
	}
}

func (s *locatedService) readBackend(o object) Backend {
	address, port := o.get("address").required(), o.get("port")
	b := Backend{
		Address: address.address(),
		Port:    port.port(0),
		Weight:  o.get("weight").weight(),
		MAC:     o.get("mac").mac(MAC{}),
	}
	b.Name = o.get("name").name(b.defaultName())
	switch s.Forward {
	case "":
	case NAT, FullNAT:
		if differInFamily(b.Address, s.VIP) {
			address.failf("%s needs a backend of the same IP version as the VIP %v", s.Forward, s.VIP)
		}
		if s.Forward == NAT && (!s.Port.single() || s.Ports != nil) {
			port.onlyWith("a service of one port, so that replies can be told apart")
		}
	default:
		port.onlyWith("forward: nat or fullnat")
	}
	if port.present() && b.Port == 0 {
		b.Address = netip.Addr{} // with its port refused, it cannot be compared with others
	}
	return b
}

func (b Backend) defaultName() string {
	switch {
	case !b.Address.IsValid():
		return ""
	case b.Port == 0:
		return b.Address.String()
	}
	return netip.AddrPortFrom(b.Address, b.Port).String()
}

// asDefaultName normalizes an address to the form that defaultName gives. Other text is unchanged.
func asDefaultName(s string) string {
	if a, err := parseAddr(s); err == nil {
		return a.String()
	}
	if a, err := netip.ParseAddrPort(s); err == nil {
		return a.String()
	}
	return s
}

func (s *locatedService) readPins(v value) {
	items := v.list()
	if len(items) == 0 {
		return
	}
	names := make(map[string]bool, len(s.Backends))
	for _, b := range s.Backends {
		names[b.Name] = true
	}
	sources := unique[netip.Prefix]{}
	for _, item := range items {
		o, ok := item.object("source", "backend")
		if !ok {
			continue
		}
		source, backend := o.get("source").required(), o.get("backend").required()
		pin := Pin{Source: source.prefix(parseNetwork), Backend: backend.unbracket().name("")}
		sources.add(pin.Source, source, "source")
		if differInFamily(pin.Source.Addr(), s.VIP) {
			source.failf("must be of the same IP version as the VIP %v", s.VIP)
		}
		if !names[pin.Backend] {
			pin.Backend = asDefaultName(pin.Backend)
		}
		// Skip this if a backend's name was invalid: the pin may refer to that backend.
		if pin.Backend != "" && len(s.Backends) > 0 && !names[""] && !names[pin.Backend] {
			backend.failf("is not the name of a backend of this service, such as %q", s.Backends[0].Name)
		}
		s.Pins = append(s.Pins, pin)
	}
}
