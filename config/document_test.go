package config

import (
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// absent is the value of a setting that removes its key.
const absent = "<absent>"

// Paths that the tables use often.
const (
	port0    = "ports[0]."
	svc0     = "services[0]."
	svc1     = "services[1]."
	backend0 = svc0 + "backends[0]."
	backend1 = svc0 + "backends[1]."
	peer0    = "bgp.peers[0]."
	health0  = svc0 + "health."
)

func parseText(text string) (*Config, error) { return Parse("weir.yaml", []byte(text)) }

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := parseText(text)
	if err != nil {
		t.Fatalf("refused: %v\n%.2000s", err, text)
	}
	return c
}

func problemsOf(t *testing.T, text string) []Problem {
	t.Helper()
	c, err := parseText(text)
	var found *Error
	if c != nil || !errors.As(err, &found) || found.File != "weir.yaml" {
		t.Fatalf("got error %v, want an *Error about weir.yaml and no config\n%.2000s", err, text)
	}
	return found.Problems
}

// wantProblem requires text to have exactly one problem, want. Its Message may be a substring.
func wantProblem(t *testing.T, text string, want Problem) {
	t.Helper()
	got := problemsOf(t, text)
	if len(got) != 1 || got[0].Line != want.Line || got[0].Key != want.Key || got[0].Value != want.Value ||
		!strings.Contains(got[0].Message, want.Message) {
		t.Errorf("got  %+v\nwant %+v\n%.2000s", got, want, text)
	}
}

func wantSame(t *testing.T, got, want *Config) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func toJSON(t testing.TB, c *Config) []byte {
	t.Helper()
	data, err := json.MarshalIndent(c, "", "  ")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

var pathStep = regexp.MustCompile(`\[\d+\]|[^.\[]+`)

// jsonAt returns the compact JSON at path in c, or absent.
func jsonAt(t *testing.T, c *Config, path string) string {
	t.Helper()
	at, err := json.Marshal(c)
	for _, step := range pathStep.FindAllString(path, -1) {
		if err != nil {
			break
		}
		if i, notIndex := strconv.Atoi(strings.Trim(step, "[]")); notIndex == nil {
			var items []json.RawMessage
			if err = json.Unmarshal(at, &items); i >= len(items) {
				return absent
			}
			at = items[i]
			continue
		}
		var fields map[string]json.RawMessage
		err = json.Unmarshal(at, &fields)
		if at = fields[step]; at == nil {
			return absent
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return string(at)
}

// document is a YAML file under construction, whose values stay as typed.
type document struct {
	step, text string
	children   []*document
}

// edit returns a minimal config, changed by settings of the form "path=YAML text".
func edit(settings ...string) *document {
	least := []string{port0 + "interface=eth1", svc0 + "name=web", svc0 + "vip=198.51.100.1", svc0 + "port=80", backend0 + "address=192.0.2.11"}
	root := new(document)
	for _, s := range append(least, settings...) {
		path, text, _ := strings.Cut(s, "=")
		at := root
		for _, step := range pathStep.FindAllString(path, -1) {
			i := slices.IndexFunc(at.children, func(d *document) bool { return d.step == step })
			if i < 0 {
				i, at.children = len(at.children), append(at.children, &document{step: step})
			}
			at = at.children[i]
		}
		at.text, at.children = text, nil
	}
	return root
}

func (d *document) String() string {
	text, _ := d.render()
	return text
}

// render also gives each path's line. That of an absent key is its parent's.
func (d *document) render() (string, map[string]int) {
	var out []string
	lines := map[string]int{"": 1}
	var write func(parent *document, path, indent string)
	write = func(parent *document, path, indent string) {
		for _, c := range parent.children {
			own, lead := strings.TrimPrefix(path+"."+c.step, "."), c.step+": "
			if c.step[0] == '[' {
				own, lead = path+c.step, "- "
			}
			if c.text == absent {
				lines[own] = lines[path]
				continue
			}
			out = append(out, indent+lead+c.text)
			if lines[own] = len(out); lead == "- " && len(c.children) > 0 {
				lines[own]++
			}
			write(c, own, indent+"  ")
		}
	}
	write(d, "", "")
	return strings.Join(out, "\n") + "\n", lines
}

// Settings that other keys depend on.
var (
	withFullNAT = []string{svc0 + "forward=fullnat", svc0 + "fullnat.sources=[192.0.2.100]"}
	withNAT     = []string{svc0 + "forward=nat"}
	withSource  = []string{svc0 + "affinity=source"}
	withPacket  = []string{svc0 + "affinity=packet", svc0 + "protocol=udp"}
	withGUE     = []string{svc0 + "forward=gue"}
	withVXLAN   = []string{svc0 + "forward=vxlan"}
	withHTTP    = []string{health0 + "type=http"}
	withTCP     = []string{health0 + "type=tcp"}
	withAgent   = []string{svc0 + "agent.port=5555"}
	withGateway = []string{port0 + "gateways[0].address=192.0.2.254"}
	withPin     = []string{svc0 + "pins[0].source=203.0.113.0/24", svc0 + "pins[0].backend=192.0.2.11"}
	withSecond  = []string{svc1 + "name=mail", svc1 + "vip=198.51.100.2", svc1 + "port=80", svc1 + "backends[0].address=192.0.2.21"}
	withBGP     = []string{"bgp.asn=65001", "bgp.router_id=192.0.2.2", peer0 + "address=192.0.2.254", peer0 + "asn=65000"}
	withCluster = []string{"cluster.name=edge", "cluster.nats=[nats://192.0.2.5]"}
	withCert    = and(withCluster, "cluster.tls.cert_file=a.pem", "cluster.tls.key_file=a.key")
	noInterface = []string{port0 + "interface=" + absent}
)

func and(settings []string, more ...string) []string { return slices.Concat(settings, more) }
