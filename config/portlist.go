package config

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
)

// AllPorts lists the service's ports, in the order of the file. Do not change the result.
func (s *Service) AllPorts() []PortRange {
	if len(s.Ports) > 0 {
		return s.Ports
	}
	return []PortRange{s.Port}
}

// AllProtocols lists the service's protocols. Do not change the result.
func (s *Service) AllProtocols() []Protocol {
	if len(s.Protocols) > 0 {
		return s.Protocols
	}
	return []Protocol{s.Protocol}
}

// Serves reports whether p is one of the service's protocols.
func (s *Service) Serves(p Protocol) bool { return slices.Contains(s.AllProtocols(), p) }

// RangeOf finds the one of the service's ranges that has this port.
func (s *Service) RangeOf(port uint16) (PortRange, bool) {
	for _, r := range s.AllPorts() {
		if r.First <= port && port <= r.Last {
			return r, true
		}
	}
	return PortRange{}, false
}

// BackendPorts lists the ports on which one of the service's backends gets its flows.
func (s *Service) BackendPorts(b *Backend) []PortRange {
	if b.Port != 0 {
		return []PortRange{{b.Port, b.Port}}
	}
	return s.AllPorts()
}

// MergedPorts is AllPorts in rising order, with adjacent ranges joined.
func (s *Service) MergedPorts() (merged []PortRange) {
	for _, r := range slices.SortedFunc(slices.Values(s.AllPorts()), func(a, b PortRange) int { return cmp.Compare(a.First, b.First) }) {
		if n := len(merged); n > 0 && int(merged[n-1].Last)+1 == int(r.First) {
			merged[n-1].Last = r.Last
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

// PortText gives 80, or 80,443,8000-8100. It does not depend on how the file orders or splits the ports.
func (s *Service) PortText() string {
	var parts []string
	for _, r := range s.MergedPorts() {
		parts = append(parts, r.String())
	}
	return strings.Join(parts, ",")
}

// ProtocolText gives tcp, udp or tcp,udp.
func (s *Service) ProtocolText() string {
	if len(s.Protocols) > 1 {
		return "tcp,udp"
	}
	return string(s.Protocol)
}

// oneOrMore returns the items of a list, or else v itself.
func (v value) oneOrMore(noun string, limit int) []value {
	if v.isList() {
		return v.listOf(noun, limit)
	}
	return []value{v}
}

// firstAndAll splits a list as Service holds it.
func firstAndAll[T any](items []T) (first T, all []T) {
	if len(items) > 0 {
		first = items[0]
	}
	if len(items) > 1 {
		all = items
	}
	return first, all
}

func (s *locatedService) readPortsAndProtocols(o object) {
	var ports []PortRange
	s.portsAt = o.get("port").required().oneOrMore("port", maxRangesPerService)
	for _, item := range s.portsAt {
		ports = append(ports, scalar(item, PortRange{}, parsePortRange))
	}
	var protocols []Protocol
	seen := unique[Protocol]{}
	for _, item := range o.get("protocol").oneOrMore("protocol", 2) {
		if p := enum(item, TCP, TCP, UDP); seen.add(p, item, "protocol") {
			protocols = append(protocols, p)
		}
	}
	s.Port, s.Ports = firstAndAll(ports)
	s.Protocol, s.Protocols = firstAndAll(protocols)
}

// jsonList is written as its item if it has only one.
type jsonList[T any] []T

func (l jsonList[T]) MarshalJSON() ([]byte, error) {
	if len(l) == 1 {
		return json.Marshal(l[0])
	}
	return json.Marshal([]T(l))
}

func (l *jsonList[T]) UnmarshalJSON(data []byte) error {
	if bytes.HasPrefix(data, []byte("[")) {
		return json.Unmarshal(data, (*[]T)(l))
	}
	*l = make(jsonList[T], 1)
	return json.Unmarshal(data, &(*l)[0])
}

// serviceFields is a Service without its methods.
type serviceFields Service

// serviceJSON hides the first four fields of a Service, so that the keys keep their order.
type serviceJSON struct {
	Name     string              `json:"name"`
	VIP      netip.Addr          `json:"vip"`
	Port     jsonList[PortRange] `json:"port"`
	Protocol jsonList[Protocol]  `json:"protocol"`
	*serviceFields
}

func (s *Service) asJSON() serviceJSON {
	return serviceJSON{s.Name, s.VIP, s.AllPorts(), s.AllProtocols(), (*serviceFields)(s)}
}

// MarshalJSON writes several ports or protocols as the file does, in a list.
func (s Service) MarshalJSON() ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false) // the caller's encoder decides that
	err := encoder.Encode(s.asJSON())
	return out.Bytes(), err
}

// UnmarshalJSON reads what MarshalJSON writes.
func (s *Service) UnmarshalJSON(data []byte) error {
	in := s.asJSON()
	if err := json.Unmarshal(data, &in); err != nil {
		return err
	}
	s.Name, s.VIP = in.Name, in.VIP
	s.Port, s.Ports = firstAndAll(in.Port)
	s.Protocol, s.Protocols = firstAndAll(in.Protocol)
	return nil
}
