package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"
)

// noLine matches what a problem says of its place in a file, if it has none.
var noLine = regexp.MustCompile(`^: | \(line 0\)`)

// WithBackends returns a copy of c in which the services at some indexes have other backends. They must pass
// the checks that those of a file do. A backend without a name gets its default one.
func (c *Config) WithBackends(pools map[int][]Backend) (*Config, error) {
	r, next := newReader(""), *c
	next.Services = slices.Clone(c.Services)
	placed, total := make([]locatedService, len(c.Services)), 0
	for i, service := range c.Services {
		s := &placed[i]
		s.Service = service
		at := value{r: r, from: &origin{}, path: fmt.Sprintf("service %q", s.Name)}
		s.at, _ = at.object("port", "backends")
		if pool, ok := pools[i]; ok {
			s.reread(at, pool)
			next.Services[i] = s.Service
		} else {
			for _, b := range s.Backends {
				s.backendsAt = append(s.backendsAt, value{r: r, from: &origin{}, path: at.path + ", backend " + b.Name})
			}
		}
		if s.FullNAT != nil {
			for _, source := range slices.Concat(s.FullNAT.Sources, s.FullNAT.ofOtherNodes) {
				s.sources = append(s.sources, locatedSource{address: source, at: value{r: r, from: &origin{}, path: at.path + ", source " + source.String()}})
			}
		}
		total += len(s.Backends)
	}
	if total > maxBackends {
		return nil, fmt.Errorf("that makes %d backends; the limit is %d in all", total, maxBackends)
	}
	if checkRangeLimits(placed) {
		checkNATReplies(placed)
		checkSources(placed, &next)
	}
	if len(r.problems) > 0 {
		return nil, errors.New(noLine.ReplaceAllString(r.problems[0].describe(""), ""))
	}
	return &next, nil
}

// reread spells out the backends and pins as a file would, so that the file's own reader checks them.
func (s *locatedService) reread(at value, pool []Backend) {
	backends, pins := &yaml.Node{Kind: yaml.SequenceNode}, &yaml.Node{Kind: yaml.SequenceNode}
	for _, b := range pool {
		var port, mac string
		if b.Port != 0 {
			port = strconv.Itoa(int(b.Port))
		}
		if b.MAC != (MAC{}) {
			mac = b.MAC.String()
		}
		backends.Content = append(backends.Content, mappingOf("name", b.Name, "address", b.Address.String(),
			"port", port, "weight", fmt.Sprint(b.Weight), "mac", mac, "quic_id", b.QUICID))
	}
	for _, p := range s.Pins {
		pins.Content = append(pins.Content, mappingOf("source", p.Source.String(), "backend", p.Backend))
	}
	s.Backends, s.Pins = nil, nil
	s.readBackends(value{r: at.r, from: at.from, node: backends, path: at.path + ", backends"})
	s.readPins(value{r: at.r, from: at.from, node: pins, path: at.path + ", pins"})
}

// mappingOf takes keys and their values in turn, and leaves out the empty ones.
func mappingOf(pairs ...string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			mapping.Content = append(mapping.Content,
				&yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: pair[0]}, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: pair[1]})
		}
	}
	return mapping
}
