package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"strconv"
	"strings"
	"time"
)

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// MarshalText writes m as 02:00:00:00:00:01.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText reads six bytes in any form that net.ParseMAC knows.
func (m *MAC) UnmarshalText(text []byte) error {
	parsed, err := net.ParseMAC(strings.TrimSpace(string(text)))
	if err != nil || len(parsed) != len(m) {
		return errors.New("must be a MAC address such as 02:00:00:00:00:01")
	}
	*m = MAC(parsed)
	return nil
}

// String leaves out trailing zero units: 30m, not 30m0s.
func (d Duration) String() string {
	s := time.Duration(d).String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

// MarshalText writes d as String does.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads what time.ParseDuration does.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(strings.TrimSpace(string(text)))
	if err != nil {
		return errors.New("must be a number with a unit of ms, s, m or h, such as 30s or 1h30m")
	}
	*d = Duration(parsed)
	return nil
}

var anyPort = PortRange{0, math.MaxUint16}

func (r PortRange) single() bool { return r.First == r.Last }

// String gives 80, 8000-8100 or any.
func (r PortRange) String() string {
	switch {
	case r == anyPort:
		return "any"
	case r.single():
		return strconv.Itoa(int(r.First))
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

// MarshalText writes r as String does.
func (r PortRange) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads the forms that String gives.
func (r *PortRange) UnmarshalText(text []byte) error {
	parsed, err := parsePortRange(string(text))
	if err == nil {
		*r = parsed
	}
	return err
}

// MarshalJSON writes a single port as a number, and anything else as a string.
func (r PortRange) MarshalJSON() ([]byte, error) {
	if r.single() {
		return r.MarshalText()
	}
	return strconv.AppendQuote(nil, r.String()), nil
}

// UnmarshalJSON reads a number or a string.
func (r *PortRange) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	return r.UnmarshalText([]byte(strings.Trim(string(data), `"`)))
}

func parsePortRange(s string) (PortRange, error) {
	if foldCase(s) == "any" {
		return anyPort, nil
	}
	from, to, isRange := strings.Cut(s, "-")
	if !isRange {
		to = from
	}
	first, errFirst := parseInt(from, 1, math.MaxUint16)
	last, errLast := parseInt(to, first, math.MaxUint16)
	if errFirst != nil || errLast != nil {
		return PortRange{}, errors.New("must be a port from 1 to 65535, a rising range such as 8000-8100, or any")
	}
	return PortRange{uint16(first), uint16(last)}, nil
}
