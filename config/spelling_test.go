package config

import (
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const clean = `hash_seed: Zürich 🌊
dpdk: {lcores: [2, 3], idle: poll}
ports:
  - interface: eth1
    addresses: ["2001:db8::2/64"]
services:
  - name: Web
    vip: 2001:db8:1::1
    port: any
    protocol: udp
    when_all_down: use_all
    backends:
      - {address: "2001:db8::11", weight: 2.5}
    pins:
      - {source: "2001:db8:9::/48", backend: "2001:db8::11"}
`

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestSpellingsGiveTheSameConfig(t *testing.T) {
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	crlf := replace("\n", "\r\n")
	want := mustParse(t, clean)
	for name, text := range map[string]string{
		"UTF-8 BOM":          "\ufeff" + clean,
		"two BOMs":           "\ufeff\ufeff" + clean,
		"UTF-16LE":           encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), crlf),
		"UTF-16BE":           encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16LE, no BOM":   encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"UTF-16BE, no BOM":   encode(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"UTF-32LE":           encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"UTF-32BE":           encode(t, utf32.UTF32(utf32.BigEndian, utf32.UseBOM), clean),
		"UTF-32LE, no BOM":   encode(t, utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), clean),
		"UTF-32BE, no BOM":   encode(t, utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), clean),
		"CRLF":               crlf,
		"CR":                 replace("\n", "\r"),
		"cp1252 comment":     encode(t, charmap.Windows1252, "# “café”… é\n") + clean,
		"cp1251 comment":     clean + encode(t, charmap.Windows1251, "# Всё"),
		"Shift JIS comment":  encode(t, japanese.ShiftJIS, "# 設定表\n") + clean,
		"breaks in comment":  "# a\u0085b: 1\u2028c: 2\n" + clean,
		"no-break comment":   "#\u00a0note:\u00a0a\n" + clean,
		"trailing space":     replace("\n", " \t\n"),
		"document marks":     "%YAML 1.1\n---\n" + clean + "...\n",
		"stray separators":   "---\n# header\n---\n" + clean + "---\n",
		"upper-case keys":    regexp.MustCompile(`\w+:\s`).ReplaceAllStringFunc(clean, strings.ToUpper),
		"upper-case choices": replace("poll", "Poll", "any", "ANY", "udp", "UDP", "use_all", "Use_All", "db8", "DB8"),
		"quoted numbers":     replace("[2, 3]", `["2", '3']`, "2.5", `" 2.5"`),
		"tags":               replace("2.5", "!!str 2.5", "Web", "!!str Web"),
		"brackets":           replace("2001:db8:1::1", "[2001:db8:1::1]", `"2001:db8::11"`, "[2001:db8::11]"),
		"quoted brackets": replace("2001:db8:1::1", `"[2001:db8:1::1]"`, "2001:db8::11", "[2001:db8::11]",
			"2001:db8::2/", "[2001:db8::2]/", "2001:db8:9::/48", "[2001:db8:9::/48]"),
	} {
		t.Run(name, func(t *testing.T) { wantSame(t, mustParse(t, text), want) })
	}
}

func TestCodePageInAValueIsNotGuessed(t *testing.T) {
	text, lines := edit(backend0 + "name=caf\xe9").render()
	wantProblem(t, text, Problem{lines[backend0+"name"], backend0 + "name", "caf\ufffd", "save the file as UTF-8"})
}

func TestAnchors(t *testing.T) {
	const anchored = `
x-pool: &pool [{address: 192.0.2.11, weight: &w 5}, {address: 192.0.2.12, weight: *w}]
x-base: &base {port: 80, forward: ipip, backends: *pool}
x-udp: &udp {<<: *base, protocol: udp, Port: 53}
ports: [{interface: eth1}]
services:
  - {<<: *base, name: a, vip: &vip 198.51.100.1}
  - {PORT: 443, <<: *base, name: b, vip: *vip}
  - {<<: [*udp, *base], name: c, vip: *vip}
`
	const pool = "vip: 198.51.100.1, forward: ipip, backends: [{address: 192.0.2.11, weight: 5}, {address: 192.0.2.12, weight: 5}]}"
	const plain = `
ports: [{interface: eth1}]
services:
  - {name: a, port: 80, ` + pool + `
  - {name: b, port: 443, ` + pool + `
  - {name: c, port: 53, protocol: udp, ` + pool
	wantSame(t, mustParse(t, anchored), mustParse(t, plain))

	wantProblem(t, strings.Replace(anchored, "Port: 53", "Port: 0", 1), Problem{4, "services[2].port", "0", "must be a port"})
	wantProblem(t, anchored+"flows: {<<: *w}\n", Problem{10, "flows.<<", "5", "must be a mapping"})
}
