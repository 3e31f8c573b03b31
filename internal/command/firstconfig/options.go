// Package firstconfig makes the config that `weir init` writes.
package firstconfig

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// Options are the flags of `weir init`. Most stay text, for package config to judge.
type Options struct {
	Name, Forward, Health, Metrics, StateDir              string
	Ports, Protocols, Backends, Sources, Interfaces, NATS []string
	// Weights are by backend name.
	Weights             map[string]string
	VIP, Peer, RouterID netip.Addr
	ASN, PeerASN        uint32
}

// Check names the flags that are missing or do not go together.
func (o *Options) Check() error {
	var problems []error
	nodes := o.nodes()
	for _, rule := range []struct {
		broken bool
		text   string
	}{
		{!o.VIP.IsValid(), "--vip is missing: give the address that clients will connect to"},
		{len(o.Ports) == 0, "--port is empty: give the port that clients will connect to"},
		{len(o.Backends) == 0, "--backend is missing: give each server's address"},
		{o.fullNAT() && len(o.Sources) == 0, "--source is missing: give a free address on the backends' subnet, which they will see connections come from; or choose another --forward"},
		{!o.fullNAT() && len(o.Sources) > 0, "--source needs --forward fullnat"},
		{len(nodes) > 0 && len(o.NATS) == 0, "--source names nodes, which needs --nats"},
		{slices.ContainsFunc(nodes, func(n node) bool { return n.Name == "" }), "--source must name a node for each address, or for none"},
		{o.Peer.IsValid() && o.ASN == 0, "--asn is missing: give this node's AS number"},
		{o.Peer.IsValid() && o.PeerASN == 0, "--peer-asn is missing: give the router's AS number"},
		{!o.Peer.IsValid() && (o.ASN != 0 || o.PeerASN != 0 || o.RouterID.IsValid()), "--peer is missing: give the address of the BGP router"},
	} {
		if rule.broken {
			problems = append(problems, errors.New(rule.text))
		}
	}
	_, err := o.pool()
	return errors.Join(append(problems, err)...)
}

func (o *Options) fullNAT() bool { return strings.EqualFold(o.Forward, string(config.FullNAT)) }

// A backend has only what its flags gave it.
type backend struct {
	Name, Weight string
	Address      netip.Addr
	Port         uint16
}

func (o *Options) pool() (pool []backend, err error) {
	var names []string
	for _, text := range o.Backends {
		name, endpoint := cutName(text)
		server := placement.ParseServer(endpoint)
		b := backend{Name: name, Address: server.Addr(), Port: server.Port()}
		if !server.IsValid() {
			return nil, fmt.Errorf("--backend %q must be like 192.0.2.11, a=192.0.2.11 or a=192.0.2.11:8080", text)
		}
		if name == "" {
			name = endpoint
		}
		b.Weight = o.Weights[name]
		pool, names = append(pool, b), append(names, name)
	}
	for name := range o.Weights {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("--weight names %q, but no --backend does", name)
		}
	}
	return pool, nil
}

// cutName splits [NAME=]VALUE.
func cutName(text string) (name, value string) {
	i := strings.LastIndex(text, "=")
	return text[:max(i, 0)], text[i+1:]
}

type node struct {
	Name    string
	Sources []string
}

// nodes groups the sources. It is empty if none of them names a node.
func (o *Options) nodes() (nodes []node) {
	if !strings.Contains(strings.Join(o.Sources, ""), "=") {
		return nil
	}
	for _, text := range o.Sources {
		name, source := cutName(text)
		i := slices.IndexFunc(nodes, func(n node) bool { return n.Name == name })
		if i < 0 {
			i, nodes = len(nodes), append(nodes, node{Name: name})
		}
		nodes[i].Sources = append(nodes[i].Sources, source)
	}
	return nodes
}
