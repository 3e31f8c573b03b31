package cluster

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/weir-lb/weir/hrw"
)

// silentBeats is how long a node's heartbeats may be missing before the election goes on without it.
const silentBeats = 3

// A ballot is the part of a heartbeat that nodes with cluster.elect add.
type ballot struct {
	VIPs map[netip.Addr]standing `json:"vips"`
	// MACs tell the node's answers on the link from a stranger's.
	MACs []string `json:"macs"`
}

// A standing is a node's part in one VIP.
type standing uint8

const (
	ready     standing = 1 << iota // it has caught up, and can forward the VIP
	answering                      // it answers ARP or ND for the VIP
)

// A voter is a node in the election.
type voter struct {
	name     string
	instance uint64
	*ballot
	// heard is false if the ballot may be out of date.
	heard bool
}

func (v voter) is(s standing, vip netip.Addr) bool { return v.VIPs[vip]&s != 0 }

// voters lists the other nodes that elect. complete is true if all that can reach NATS are among the heard.
func (m *members) voters() (all []voter, complete bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	online := !m.connected.IsZero() && time.Since(m.echoed) < staleBeats*m.heartbeatInterval
	for _, p := range m.peers {
		if p.Ballot != nil {
			heard := online && p.last.After(m.connected) && m.echoed.Sub(p.last) < silentBeats*m.heartbeatInterval
			all = append(all, voter{p.Name, p.Instance, p.Ballot, heard})
		}
	}
	return all, m.allDiscovered()
}

// electWarnings names the nodes that do not share this one's setting of cluster.elect.
func (m *members) electWarnings(elect bool) (warnings []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.peers {
		if m.fresh(p) && (p.Ballot != nil) != elect {
			warnings = append(warnings, fmt.Sprintf("only one of node %q and this one takes part in the election, so both may answer for an L2 VIP; set cluster.elect on all nodes", p.Name))
		}
	}
	slices.Sort(warnings)
	return slices.Compact(warnings)
}

// A ranking orders voters by HRW on a VIP. It hashes names, so a node that restarts gets its VIPs back.
type ranking struct {
	set    *hrw.Set
	byName [][]voter // as the set numbers them; nodes of one name are in the order of their instances
	ranks  []int
}

func newRanking(voters []voter) (*ranking, error) {
	slices.SortFunc(voters, func(a, b voter) int { return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.instance, b.instance)) })
	r := new(ranking)
	var nodes []hrw.Node
	for i, v := range voters {
		if i == 0 || v.name != voters[i-1].name {
			nodes, r.byName = append(nodes, hrw.Node{Name: v.name, Weight: 1}), append(r.byName, nil)
		}
		r.byName[len(nodes)-1] = append(r.byName[len(nodes)-1], v)
	}
	var err error
	r.set, err = hrw.New(nodes)
	r.ranks = make([]int, len(nodes))
	return r, err
}

// of lists the voters, best first: those that are ready for the VIP, and then the others.
func (r *ranking) of(vip netip.Addr) (order []voter) {
	ranks := r.set.Rank(hrw.Key(vip.AsSlice()), r.ranks)
	for _, wanted := range [...]bool{true, false} {
		for _, i := range ranks {
			for _, v := range r.byName[i] {
				if v.is(ready, vip) == wanted {
					order = append(order, v)
				}
			}
		}
	}
	return order
}
