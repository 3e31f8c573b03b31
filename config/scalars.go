package config

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/weir-lb/weir/internal/weight"
)

// parseInt reads decimal only: YAML 1.1 would take 010 for 8.
func parseInt(s string, lo, hi int) (int, error) {
	n, err := strconv.Atoi(strings.ReplaceAll(strings.TrimSpace(s), "_", ""))
	if err != nil || n < lo || n > hi {
		return 0, fmt.Errorf("must be a whole number from %d to %d", lo, hi)
	}
	return n, nil
}

func (v value) integer(fallback, lo, hi int) int {
	return scalar(v, fallback, func(s string) (int, error) { return parseInt(s, lo, hi) })
}

func (v value) port(fallback uint16) uint16 { return uint16(v.integer(int(fallback), 1, 65535)) }

var decimal = regexp.MustCompile(`^[-+]?([0-9_]*\.?[0-9]*)(?:[eE][-+]?[0-9]+)?$`)

// ParseWeight reads a weight as the config spells it.
func ParseWeight(s string) (float64, error) {
	if parts := decimal.FindStringSubmatch(strings.TrimSpace(s)); parts != nil {
		w, err := strconv.ParseFloat(parts[0], 64)
		// Check the digits, because a tiny number also parses as 0.
		if err == nil && !strings.ContainsAny(parts[1], "123456789") {
			return 0, nil
		}
		if err == nil && w != 0 && weight.Valid(w) {
			return w, nil
		}
	}
	return 0, weight.ErrRange
}

func (v value) weight() float64 { return scalar(v, 1, ParseWeight) }

func (v value) duration(fallback, shortest time.Duration) Duration {
	return scalar(v, Duration(fallback), func(s string) (d Duration, err error) {
		if err = d.UnmarshalText([]byte(s)); err == nil && (d < Duration(shortest) || d > Duration(maxDuration)) {
			err = fmt.Errorf("must be from %v to %v", Duration(shortest), Duration(maxDuration))
		}
		return d, err
	})
}

func anyText(s string) (string, error) { return s, nil }

// oneLine accepts text that is safe to print and to hand to C.
func oneLine(s string) (string, error) {
	if strings.ContainsFunc(s, unicode.IsControl) {
		return "", errors.New("must not contain control characters")
	}
	return s, nil
}

// word accepts a line of 1 to limit bytes.
func word(s string, limit int) (string, error) {
	if strings.TrimSpace(s) == "" {
		return "", errors.New("must not be empty")
	}
	if len(s) > limit {
		return "", fmt.Errorf("is %d bytes long; the limit is %d", len(s), limit)
	}
	return oneLine(s)
}

// parseName refuses padding: nobody can see it, yet it would change a backend's hash.
func parseName(s string) (string, error) {
	name, err := word(s, maxNameLen)
	if err == nil && name != strings.TrimSpace(name) {
		return "", errors.New("must not start or end with a space")
	}
	return name, err
}

func (v value) name(fallback string) string { return scalar(v, fallback, parseName) }

// file reads the path of a file that only a running weir opens.
func (v value) file() string {
	return scalar(v, "", func(s string) (string, error) { return word(s, maxPathLen) })
}
