package config

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"go.yaml.in/yaml/v3"
)

// unbracket accepts an unquoted [2001:db8::1], which YAML reads as a list of one item.
func (v value) unbracket() value {
	n := v.node
	if v.present() && n.Kind == yaml.SequenceNode && n.Style == yaml.FlowStyle &&
		len(n.Content) == 1 && strings.Contains(n.Content[0].Value, ":") {
		v.node = n.Content[0]
	}
	return v
}

func (v value) address() netip.Addr { return scalar(v.unbracket(), netip.Addr{}, parseUnicast) }

func (v value) prefix(parse func(string) (netip.Prefix, error)) netip.Prefix {
	return scalar(v.unbracket(), netip.Prefix{}, parse)
}

func (v value) mac(fallback MAC) MAC {
	return scalar(v, fallback, func(s string) (m MAC, err error) {
		if err = m.UnmarshalText([]byte(s)); err == nil && (m == MAC{} || m[0]&1 != 0) {
			err = errors.New("must be a unicast MAC address: not all zero, with an even first byte")
		}
		return m, err
	})
}

func trimBrackets(s string) string {
	s = strings.TrimSpace(s)
	if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
		return s[1 : len(s)-1]
	}
	return s
}

func parseAddr(s string) (netip.Addr, error) {
	a, err := netip.ParseAddr(trimBrackets(s))
	switch {
	case err != nil:
		if _, err := netip.ParseAddrPort(s); err == nil {
			return a, errors.New("must be an IP address alone; a port has its own key")
		}
		return a, errors.New("must be an IP address such as 192.0.2.1 or 2001:db8::1")
	case a.Zone() != "":
		return a, errors.New("must not have a zone; remove the % and what follows")
	case a.Is4In6():
		return a, fmt.Errorf("is an IPv4-mapped address; write %v", a.Unmap())
	}
	return a, nil
}

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

func parseUnicast(s string) (netip.Addr, error) {
	a, err := parseAddr(s)
	if err == nil && (a.IsUnspecified() || a.IsMulticast() || a == broadcast) {
		err = errors.New("must be a unicast address")
	}
	return a, err
}

// mappedBits come before the IPv4 address in an IPv4-mapped one.
const mappedBits = 96

// parsePrefix reads ADDRESS/LENGTH, or an address alone as a prefix of full length.
func parsePrefix(s string, parseHost func(string) (netip.Addr, error)) (netip.Prefix, error) {
	if p, err := netip.ParsePrefix(trimBrackets(s)); err == nil && p.Addr().Is4In6() && p.Bits() >= mappedBits {
		return netip.Prefix{}, fmt.Errorf("is an IPv4-mapped address; write %v", netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-mappedBits))
	}
	host, length, hasLength := strings.Cut(trimBrackets(s), "/")
	a, err := parseHost(host)
	if err != nil {
		return netip.Prefix{}, err
	}
	bits := a.BitLen()
	if hasLength {
		if bits, err = parseInt(length, 0, bits); err != nil {
			return netip.Prefix{}, fmt.Errorf("the prefix length %w", err)
		}
	}
	return netip.PrefixFrom(a, bits), nil
}

// parseLinkAddress reads a port's own address. The length says what is on the link, so it has no default.
func parseLinkAddress(s string) (netip.Prefix, error) {
	p, err := parsePrefix(s, parseUnicast)
	if err == nil && !strings.Contains(s, "/") {
		err = errors.New("needs a prefix length, as in 192.0.2.2/24 or 2001:db8::2/64")
	}
	return p, err
}

func parseNetwork(s string) (netip.Prefix, error) {
	p, err := parsePrefix(s, parseAddr)
	if err == nil && p != p.Masked() {
		err = fmt.Errorf("has host bits set; write %v for the network or %v for the host", p.Masked(), p.Addr())
	}
	return p, err
}

// differInFamily reports whether one address is IPv4 and the other IPv6. It is false if either is invalid.
func differInFamily(a, b netip.Addr) bool { return a.IsValid() && b.IsValid() && a.Is4() != b.Is4() }
