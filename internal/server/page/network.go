package page

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

const maxNodes = 64

// The errors of a reload and of NATS can quote a secret, so the page only points to them.
const askStatus = "run weir status on the node to see why"

// An item is a port, a BGP peer or a node.
type item struct {
	Name   string `json:"name"`
	State  string `json:"state"`
	Detail string `json:"detail"`
	Level  level  `json:"level"`
}

type group struct {
	Summary string `json:"summary"`
	Items   []item `json:"items,omitempty"`
	Omitted int    `json:"omitted"`
}

func (v *view) addNetwork(s *report.Status, missing []bool) {
	for i := range s.Ports {
		v.addPort(&s.Ports[i], missing[i])
	}
	if s.Reloads != nil && s.Reloads.LastError != "" {
		v.problem(warn, "The last reload failed", "weir still runs the config from before it", askStatus)
	}
	withheld := map[report.Withheld][]string{}
	if s.BGP != nil {
		v.addBGP(s.BGP, withheld)
	}
	if s.Cluster != nil {
		v.addCluster(s.Cluster)
	}
	if s.Readiness == nil || !s.Readiness.Ready {
		return // that alone withholds every VIP
	}
	for _, vip := range s.Readiness.VIPs {
		// The services already tell of their backends.
		if !vip.Ready && vip.Reason != report.NoBackend && vip.Reason != report.Drained {
			withheld[vip.Reason] = append(withheld[vip.Reason], vip.Address.String())
		}
	}
	for _, reason := range slices.Sorted(maps.Keys(withheld)) {
		v.problem(bad, "This node does not announce "+report.SomeOf(withheld[reason]), reason.Text(), "")
	}
}

func (v *view) addPort(p *report.Port, missing bool) {
	out := item{Name: p.Name, State: "up", Detail: p.Driver.Name}
	if p.SpeedMbps > 0 {
		out.Detail += fmt.Sprintf(" · %g Gb/s", float64(p.SpeedMbps)/1000)
	}
	if p.Missed > 0 {
		out.Detail += fmt.Sprintf(" · %d missed", p.Missed)
	}
	if p.Errors > 0 {
		out.Detail += fmt.Sprintf(" · %d errors", p.Errors)
	}
	switch {
	case p.Fault != "":
		out.State, out.Level = "out of use", v.problem(warn, "Port "+p.Name+" is out of use", p.Fault, "")
	case !p.LinkUp:
		out.State, out.Level = "down", v.problem(warn, "Port "+p.Name+" has no link", "", "")
	case missing:
		out.Level = v.problem(warn, "Port "+p.Name+" misses frames", "its receive ring is full", "add lcores, or give them CPUs of their own")
	}
	for _, m := range p.Members {
		if !m.LinkUp {
			out.Level = v.problem(warn, "Member "+m.Name+" of port "+p.Name+" has no link", "", "")
		}
	}
	v.Ports = append(v.Ports, out)
}

// addBGP also adds to withheld the VIPs that only BGP holds back.
func (v *view) addBGP(b *report.BGP, withheld map[report.Withheld][]string) {
	announced := 0
	for _, vip := range b.VIPs {
		switch {
		case vip.Announced:
			announced++
		case vip.Reason == report.NoSession, vip.Reason == report.NoNextHop:
			withheld[vip.Reason] = append(withheld[vip.Reason], vip.Address.String())
		}
	}
	v.BGP = &group{Summary: fmt.Sprintf("AS %d · %d of %d VIPs announced", b.ASN, announced, len(b.VIPs))}
	for _, p := range b.Peers {
		out := item{Name: p.Name(), State: p.State, Detail: fmt.Sprintf("AS %d · for %s", p.ASN, age(p.StateSeconds))}
		if p.BFD != "" {
			out.Detail += " · BFD " + p.BFD
		}
		if p.State != report.Established {
			out.Level = v.problem(warn, "No session with BGP peer "+p.Name(), p.Problem, "")
		}
		v.BGP.Items = append(v.BGP.Items, out)
	}
}

func (v *view) addCluster(c *report.Cluster) {
	v.Node, v.Cluster = cmp.Or(c.Node, v.Node), &group{Summary: c.Name}
	if !c.Connected {
		v.Cluster.Summary += " · not connected"
		v.problem(warn, "NATS is out of reach", "this node shares no flows or overrides", askStatus)
	}
	for _, warning := range c.Warnings {
		v.problem(warn, "The cluster has a warning", warning, "")
	}
	owned := map[string]int{}
	for _, vip := range c.VIPs {
		owned[vip.Owner]++
	}
	for _, n := range c.Nodes {
		out := item{Name: n.Name, State: "ready", Detail: "seen " + age(n.SeenSeconds) + " ago"}
		if n.Name == c.Node {
			out.Detail = "this node"
		}
		if len(c.VIPs) > 0 {
			out.Detail += fmt.Sprintf(" · owns %d of %d VIPs", owned[n.Name], len(c.VIPs))
		}
		if len(n.Differs) > 0 {
			out.State, out.Level = "differs in "+strings.Join(n.Differs, ", "), warn
		}
		if n.NotReady != "" {
			out.State, out.Level = "not ready", warn
			if n.Name != c.Node {
				v.problem(warn, "Node "+n.Name+" is not ready", n.NotReady.Text(), "")
			}
		}
		v.Cluster.Items = append(v.Cluster.Items, out)
	}
	if items := v.Cluster.Items; len(items) > maxNodes {
		slices.SortStableFunc(items, func(a, b item) int { return b.Level.severity() - a.Level.severity() })
		v.Cluster.Items, v.Cluster.Omitted = items[:maxNodes], len(items)-maxNodes
	}
}

func age(seconds float64) string { return (time.Duration(seconds) * time.Second).String() }
