package firstconfig

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/host/hostnet"
)

// A Draft is a valid config that suits this host.
type Draft struct {
	Text []byte
	// Warnings are what `weir doctor` would say of its addresses and interfaces.
	Warnings []string
	config   *config.Config
	nodes    []node
}

// layout is the options, completed from the host.
type layout struct {
	Options
	Pool []backend
	// Nodes starts with this one.
	Nodes      []node
	Announce   config.Announce
	HealthPort string
}

//go:embed weir.yaml.tmpl
var templateText string

// Make reads this host's interfaces and routes. It sends no packet and changes nothing.
func Make(o *Options) (*Draft, error) {
	l := layout{Options: *o}
	if err := l.complete(); err != nil {
		return nil, err
	}
	var text bytes.Buffer
	form := template.Must(template.New("").Funcs(template.FuncMap{"scalar": scalar, "list": list, "oneOrList": oneOrList}).Parse(templateText))
	if err := form.Execute(&text, &l); err != nil {
		return nil, err
	}
	cfg, err := config.Parse("the new config", text.Bytes())
	if err != nil {
		return nil, blameFlags(err)
	}
	d := &Draft{Text: text.Bytes(), config: cfg, nodes: l.Nodes}
	flaws, err := hostnet.FindFlaws(cfg)
	for _, f := range flaws {
		if f.Fatal {
			return nil, fmt.Errorf("%s; %s", f.Cause, f.Fix)
		}
		d.Warnings = append(d.Warnings, f.Cause+"; "+f.Fix)
	}
	return d, err
}

func (l *layout) complete() (err error) {
	if l.Pool, err = l.pool(); err != nil {
		return err
	}
	l.Nodes = l.nodes()
	if len(l.Interfaces) == 0 {
		if err := l.findInterfaces(); err != nil {
			return err
		}
	}
	for _, name := range l.Interfaces {
		if len(hostnet.InterfaceAddresses(name)) == 0 {
			return fmt.Errorf("--interface %q is not on this host, or has no address; `ip -brief address` lists them", name)
		}
	}
	own := addresses(l.Interfaces)
	switch {
	case l.Peer.IsValid():
		l.Announce = config.AnnounceBGP
	case slices.ContainsFunc(own, func(subnet netip.Prefix) bool { return subnet.Contains(l.VIP) }):
		l.Announce = config.AnnounceL2
	default:
		l.Announce = config.AnnounceNone
	}
	if l.Peer.IsValid() && !l.RouterID.IsValid() {
		if l.RouterID = firstAddress(own, true); !l.RouterID.IsValid() {
			return errors.New("--router-id is missing: the interfaces have no IPv4 address to take it from")
		}
	}
	return l.chooseHealth()
}

// chooseHealth checks the first of several ports, and by ping where a TCP connection cannot tell.
func (l *layout) chooseHealth() error {
	first, _, isRange := strings.Cut(l.Ports[0], "-")
	anyPort := strings.EqualFold(first, "any")
	if l.Health == "" {
		l.Health = string(config.CheckICMP)
		if !anyPort && slices.ContainsFunc(l.Protocols, func(p string) bool { return strings.EqualFold(p, string(config.TCP)) }) {
			l.Health = string(config.CheckTCP)
		}
	}
	switch {
	case l.Health == "none" || strings.EqualFold(l.Health, string(config.CheckICMP)):
	case anyPort:
		return fmt.Errorf("--health %q needs a --port to check; with any, choose icmp or none", l.Health)
	case isRange || len(l.Ports) > 1:
		l.HealthPort = first
	}
	return nil
}

// findInterfaces takes those that lead to the backends, and the one that clients' packets will use.
func (l *layout) findInterfaces() error {
	add := func(name string) {
		if !slices.Contains(l.Interfaces, name) {
			l.Interfaces = append(l.Interfaces, name)
		}
	}
	for _, b := range l.Pool {
		name, err := hostnet.InterfaceTowards(b.Address)
		if errors.Is(err, hostnet.ErrOwnAddress) {
			return fmt.Errorf("--backend %s %w; a backend needs a host or network namespace of its own", b.Address, err)
		}
		if err != nil {
			return fmt.Errorf("--backend %s %w; add one, or name the --interface", b.Address, err)
		}
		add(name)
	}
	clients := l.VIP
	if l.Peer.IsValid() {
		clients = l.Peer
	}
	if name, err := hostnet.InterfaceTowards(clients); err == nil {
		add(name)
	}
	return nil
}

func addresses(interfaces []string) (own []netip.Prefix) {
	for _, name := range interfaces {
		own = append(own, hostnet.InterfaceAddresses(name)...)
	}
	return own
}

func firstAddress(own []netip.Prefix, is4 bool) netip.Addr {
	for _, p := range own {
		if p.Addr().Is4() == is4 && p.Addr().IsGlobalUnicast() {
			return p.Addr()
		}
	}
	return netip.Addr{}
}

var plainScalar = regexp.MustCompile(`^[\w/][\w./-]*$`)

// scalar quotes text that YAML would take for something else.
func scalar(text string) string {
	if plainScalar.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}

func list(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = scalar(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

func oneOrList(items []string) string {
	if len(items) == 1 {
		return scalar(items[0])
	}
	return list(items)
}

// flagOfKey is searched in order, for a part of a key's path.
var flagOfKey = []struct{ key, flag string }{
	{".weight", "weight"}, {".backends", "backend"}, {".fullnat", "source"}, {".health.type", "health"},
	{"router_id", "router-id"}, {"peers[0].asn", "peer-asn"}, {"bgp.asn", "asn"}, {"bgp", "peer"},
	{"cluster", "nats"}, {"metrics", "metrics"}, {"state_dir", "state-dir"}, {"ports", "interface"},
	{".vip", "vip"}, {".port", "port"}, {".protocol", "protocol"}, {".forward", "forward"}, {".name", "name"},
}

// blameFlags rewords a config's problems, because the user wrote flags and has no file to look at.
func blameFlags(err error) error {
	found, ok := errors.AsType[*config.Error](err)
	if !ok {
		return err
	}
	var problems []error
	for _, p := range found.Problems {
		where := p.Key
		for _, f := range flagOfKey {
			if strings.Contains(p.Key, f.key) {
				where = "--" + f.flag
				break
			}
		}
		if p.Value != "" {
			where += " " + strconv.Quote(p.Value)
		}
		problems = append(problems, fmt.Errorf("%s: %s", where, p.Message))
	}
	return errors.Join(problems...)
}
