package config

import "testing"

func TestAChecksHeaderFollowsTheServices(t *testing.T) {
	proxied := and(withFullNAT, svc0+"fullnat.proxy_protocol=v2")
	for want, settings := range map[ProxyProtocol][]string{
		ProxyV2:   and(proxied, health0+"type=https"),
		ProxyNone: and(proxied, health0+"type=tcp", health0+"proxy_protocol=none"),
		"":        and(proxied, health0+"type=icmp"),
	} {
		c := mustParse(t, edit(settings...).String())
		if got := c.Services[0].Health.ProxyProtocol; got != want {
			t.Errorf("%v: got %q, want %q", settings, got, want)
		}
		wantRoundTrip(t, c)
	}
}

func TestOnlyTCPTakesAProxyHeader(t *testing.T) {
	for path, settings := range map[string][]string{
		svc0 + "fullnat.proxy_protocol": and(withFullNAT, svc0+"protocol=udp"),
		health0 + "proxy_protocol":      {health0 + "type=udp"},
	} {
		text, lines := edit(and(settings, path+"=v2")...).render()
		wantProblem(t, text, Problem{lines[path], path, "v2", ": tcp, "})
	}
}
