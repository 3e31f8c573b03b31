package config

import (
	"errors"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
)

// locatedService is a service with its positions in the file, for the checks between services.
type locatedService struct {
	Service
	at object
	// These are parallel to AllPorts and Backends.
	portsAt, backendsAt []value
	sources             []locatedSource
}

func readServices(v value, c *Config) {
	c.Services, v.r.node = []Service{}, c.Cluster.Node
	items := serviceItems(v)
	var placed []locatedService
	names, backends := unique[string]{}, 0
	for _, item := range items {
		o, ok := item.object("name", "vip", "port", "protocol", "forward", "tunnel", "fullnat",
			"affinity", "persistence", "max_flows", "announce", "when_all_down", "health", "backends", "pins", "allow", "deny", "quic", "agent", "slow_start")
		if !ok {
			continue
		}
		s := readService(o)
		if backends += len(s.Backends); backends > maxBackends {
			o.get("backends").failf("brings the config to %d backends; the limit is %d in all", backends, maxBackends)
			return
		}
		names.add(s.Name, o.get("name"), "service name")
		placed = append(placed, s)
		c.Services = append(c.Services, s.Service)
	}
	if !checkRangeLimits(placed) {
		return
	}
	checkOverlaps(placed)
	checkAnnouncements(placed)
	checkNATReplies(placed)
	checkSources(placed, c)
	checkSourceOwners(placed)
}

// serviceItems lists the main file's services, and then those of the included files.
func serviceItems(main value) (items []value) {
	lists := main.r.included
	if !main.r.includes || main.present() && !main.null() {
		lists = append([]value{main}, lists...)
	}
	for _, v := range lists {
		if v.required().null() {
			v.failf("has no value; list the services, or write [] for none")
		}
		verb := "has"
		if len(items) > 0 {
			verb = "brings the config to"
		}
		if items = append(items, v.list()...); len(items) > maxServices {
			v.failf("%s %d services; the limit is %d", verb, len(items), maxServices)
			return nil
		}
	}
	return items
}

func readService(o object) locatedService {
	s := locatedService{at: o, Service: Service{
		Name:        o.get("name").required().name(""),
		VIP:         o.get("vip").required().address(),
		Forward:     enum(o.get("forward"), DSR, DSR, IPIP, GRE, GUE, VXLAN, NAT, FullNAT),
		Affinity:    enum(o.get("affinity"), AffinityFlow, AffinityFlow, AffinitySource, AffinityPacket),
		Announce:    enum(o.get("announce"), AnnounceNone, AnnounceNone, AnnounceL2, AnnounceBGP),
		WhenAllDown: enum(o.get("when_all_down"), AllDownDrop, AllDownDrop, AllDownUseAll, AllDownReject),
	}}
	s.readPortsAndProtocols(o)
	if s.Announce == AnnounceBGP && !o.r.speaksBGP {
		o.get("announce").failf("needs a bgp section with asn, router_id and peers; add one")
	}
	s.readTracking(o)
	s.Tunnel = readTunnel(o.get("tunnel"), s.Forward)
	if o.get("allow").null() {
		o.get("allow").failf("has no value, which would admit everyone; list the clients, or remove it")
	}
	s.Allow, s.Deny = readClients(o.get("allow")), readClients(o.get("deny"))
	s.readQUIC(o.get("quic"))
	s.readFullNAT(o.get("fullnat"))
	s.Health = readHealth(o.get("health"), &s.Service)
	s.readLoad(o)
	s.readBackends(o.get("backends"))
	s.readPins(o.get("pins"))
	return s
}

// readTracking reads the keys that say what the flow tables keep for the service.
func (s *Service) readTracking(o object) {
	persistence, limit := o.get("persistence"), o.get("max_flows")
	switch s.Affinity {
	case AffinitySource:
		s.Persistence = persistence.duration(0, minFlowTimeout)
	case AffinityFlow, AffinityPacket:
		persistence.onlyWith("affinity: source")
	}
	if s.Affinity != AffinityPacket {
		s.MaxFlows = limit.integer(0, 1, maxFlows)
		return
	}
	limit.onlyWith("affinity: flow or source, because packet stores no flows")
	if s.Serves(TCP) {
		o.get("affinity").failf("packet needs protocol: udp, because all segments of a TCP connection must reach one backend")
	}
}

func readTunnel(v value, mode Forward) Tunnel {
	if mode != GUE && mode != VXLAN {
		if mode != "" {
			v.onlyWith("forward: gue or vxlan")
		}
		return Tunnel{}
	}
	o, _ := v.object("port", "vni", "mac")
	if mode == GUE {
		o.get("vni").onlyWith("forward: vxlan")
		o.get("mac").onlyWith("forward: vxlan")
		return Tunnel{Port: o.get("port").port(6080)}
	}
	return Tunnel{
		Port: o.get("port").port(4789),
		VNI:  uint32(o.get("vni").integer(1, 1, maxVNI)),
		MAC:  o.get("mac").mac(MAC{0x02, 'w', 'e', 'i', 'r', 0x00}),
	}
}

func readHealth(v value, s *Service) Health {
	o, ok := v.object("type", "path", "host", "port", "interval", "timeout", "rise", "fall", "via", "proxy_protocol")
	if !ok || !v.present() {
		return Health{}
	}
	h := Health{
		Type:     enum(o.get("type").required(), "", CheckTCP, CheckHTTP, CheckHTTPS, CheckUDP, CheckICMP),
		Port:     o.get("port").port(0),
		Interval: o.get("interval").duration(2*time.Second, minCheckInterval),
		Rise:     o.get("rise").integer(2, 1, maxCheckStreak),
		Fall:     o.get("fall").integer(3, 1, maxCheckStreak),
		Via:      enum(o.get("via"), "", ViaAddress, ViaVIP),
	}
	h.Timeout = o.get("timeout").duration(min(time.Second, time.Duration(h.Interval)), minCheckTimeout)
	if h.Interval != 0 && h.Timeout > h.Interval {
		o.get("timeout").failf("must not be longer than the interval of %v", h.Interval)
	}
	switch h.Type {
	case "":
		return h
	case CheckHTTP, CheckHTTPS:
		h.Path = scalar(o.get("path"), "/", parseHTTPPath)
		h.Host = scalar(o.get("host"), "", parseHostName)
	default:
		o.get("host").onlyWith("type: http or https")
		o.get("path").onlyWith("type: http or https")
	}
	h.ProxyProtocol = readCheckHeader(o.get("proxy_protocol"), h.Type, s.FullNAT)
	if port := o.get("port"); h.Type == CheckICMP {
		port.onlyWith("a type other than icmp")
	} else if !port.present() && !s.Port.single() {
		port.failf("is required, because the service has more than one port")
	}
	return h
}

func parseHTTPPath(s string) (string, error) {
	if _, err := url.ParseRequestURI(s); err != nil || !strings.HasPrefix(s, "/") || strings.ContainsAny(s, " #") {
		return "", errors.New("must be a URL path such as /healthz, with spaces, # and % percent-encoded")
	}
	return s, nil
}

var checkedHost = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}$`)

func parseHostName(s string) (string, error) {
	if !checkedHost.MatchString(s) {
		return "", errors.New("must be a host name such as www.example.com, in ASCII and without a port")
	}
	return s, nil
}

// readClients reads an access list. It may repeat a prefix and mix IP versions, as published lists do.
func readClients(v value) []netip.Prefix {
	prefixes, known := v.r.clients[v.node]
	if known {
		return prefixes
	}
	for _, item := range v.list() {
		prefixes = append(prefixes, item.prefix(parseNetwork))
	}
	prefixes = slices.Clip(prefixes)
	v.r.clients[v.node] = prefixes
	return prefixes
}
