// Package agent reads the replies of HAProxy's agent-check protocol (see agent-check in its configuration manual).
package agent

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

const (
	// maxLine bounds a reply, and maxQuoted the part of it that is kept for status.
	maxLine, maxQuoted = 1024, 100
	// HAProxy cuts a percentage at maxPercent, and refuses a weight above maxWeight.
	maxPercent, maxWeight = 25600, 256
)

// A State is what an agent has said. An empty field is one that it has not mentioned.
type State struct {
	Percent    int
	HasPercent bool
	// Weight, unless it is 0, replaces the config's weight. Percent is then 100.
	Weight int
	// Admin is ready, drain or maint.
	Admin string
	// Health is up, down, fail or stopped. Description is the reason for the last three.
	Health, Description string
}

// Read returns the first line of r. It refuses one without an end, which may be cut short.
func Read(r io.Reader) (string, error) {
	var line []byte
	for in := bufio.NewReaderSize(r, maxLine); len(line) < maxLine; {
		switch c, err := in.ReadByte(); {
		case errors.Is(err, io.EOF):
			return "", errors.New("the answer must end in a newline")
		case err != nil:
			return "", err
		case c == '\r' || c == '\n':
			return string(line), nil
		case c == 0:
			return "", errors.New("the answer is not text")
		default:
			line = append(line, c)
		}
	}
	return "", fmt.Errorf("the answer has no newline in its first %d bytes", maxLine)
}

// Parse reads a line. The last word of each kind counts. Words that mean nothing are skipped, and
// problem names one of them.
func Parse(line string) (s State, problem string) {
	var load, skipped, description string
	for rest := line; rest != ""; {
		word := rest
		if word[0] == '#' {
			description = strings.TrimSpace(rest[1:])
			break
		}
		if rest = ""; strings.ContainsAny(word, " \t,") {
			end := strings.IndexAny(word, " \t,")
			word, rest = word[:end], word[end+1:]
		}
		switch lower := strings.Map(lowerASCII, word); lower {
		case "":
		case "ready", "drain", "maint":
			s.Admin = strings.Clone(lower)
		case "up", "down", "fail", "stopped":
			s.Health = strings.Clone(lower)
		default:
			if isDigit(word[0]) && strings.Contains(word, "%") || strings.HasPrefix(lower, "weight:") {
				load = word
			} else if !strings.HasPrefix(lower, "maxconn:") { // weir has no such limit
				skipped = cmp.Or(skipped, word)
			}
		}
	}
	if s.Percent, s.Weight, s.HasPercent = parseLoad(load); !s.HasPercent {
		skipped = cmp.Or(skipped, load)
	}
	if s.IsDown() {
		s.Description = shorten(description)
	}
	if skipped != "" {
		problem = fmt.Sprintf("skipped %q, which is not a whole percentage, a weight up to %d or a known word", shorten(skipped), maxWeight)
	}
	return s, problem
}

// parseLoad reads "N%", "weight:N%" or "weight:N". A weight of 0 comes back as 0%.
func parseLoad(word string) (percent, weight int, ok bool) {
	digits, relative := strings.CutSuffix(strings.TrimPrefix(strings.Map(lowerASCII, word), "weight:"), "%")
	if digits == "" || strings.Trim(digits, "0123456789") != "" {
		return 0, 0, false
	}
	n, _ := strconv.ParseUint(digits, 10, 64) // too many digits give the largest number
	switch {
	case relative || n == 0:
		return int(min(n, maxPercent)), 0, true
	case n > maxWeight:
		return 0, 0, false
	}
	return 100, int(n), true
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func lowerASCII(c rune) rune {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

func shorten(text string) string {
	return strings.Clone(strings.TrimSpace(strings.ToValidUTF8(text[:min(len(text), maxQuoted)], "?")))
}

// After is the state once the agent has also said reply. What that leaves out stays.
func (s State) After(reply State) State {
	if reply.HasPercent {
		s = s.WithLoadOf(reply)
	}
	if reply.Health != "" {
		s.Health, s.Description = reply.Health, reply.Description
	}
	s.Admin = cmp.Or(reply.Admin, s.Admin)
	return s
}

// WithLoadOf is s with the percentage or weight of other.
func (s State) WithLoadOf(other State) State {
	s.Percent, s.HasPercent, s.Weight = other.Percent, other.HasPercent, other.Weight
	return s
}

// Replaces reports whether Weight takes the place of a backend's own. It undoes no drain and no override.
func (s State) Replaces(weight float64, overridden bool) bool {
	return s.Weight > 0 && weight > 0 && !overridden
}

// IsDown reports whether the agent has marked its server as down.
func (s State) IsDown() bool { return s.Health != "" && s.Health != "up" }

// Drains reports whether the agent has taken its server out of service on purpose.
func (s State) Drains() bool { return s.Admin != "" && s.Admin != "ready" }

// Percentage is Percent, or 100 if the agent has given none.
func (s State) Percentage() int {
	if s.HasPercent {
		return s.Percent
	}
	return 100
}

// Word is the word that keeps flows from the server, or ready.
func (s State) Word() string {
	if s.IsDown() {
		return s.Health
	}
	return cmp.Or(s.Admin, "ready")
}

// String is a line that Parse reads as s.
func (s State) String() string {
	words := []string{s.Admin, s.Health}
	if s.Weight > 0 {
		words = append(words, "weight:"+strconv.Itoa(s.Weight))
	} else if s.HasPercent {
		words = append(words, strconv.Itoa(s.Percent)+"%")
	}
	line := strings.Join(strings.Fields(strings.Join(words, " ")), " ")
	if s.Description != "" {
		line += " #" + s.Description
	}
	return line
}
