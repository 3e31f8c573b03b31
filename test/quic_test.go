package test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab"
)

func TestAnOverwrittenQUICKeyIsNoticed(t *testing.T) {
	t.Parallel()
	const key, otherKey = "8f95f09245765f80256934e50c66207f", "fdf726a9893ec05c0632d3956680baf0"
	s, keyFile := newSite(t), writeFile(t, "key", key)
	config := func(keyFile string) string {
		return fmt.Sprintf(`ports: [{interface: %s}]
services: [{name: h3, vip: %q, port: 443, protocol: udp, backends: [{address: %q, quic_id: ed793a}],
  quic: {server_id_length: 3, configs: [{id: 0, nonce_length: 4, key_file: %q}]}}]
metrics: {listen: %q}
`, lab.Interface, lab.VIP4.Addr(), s.Backends[0].IPv4, keyFile, metricsAddress)
	}
	s.start(config(keyFile))
	mustContain(t, s.ask("status").succeeded(t), "0 packets routed by connection ID, 0 unroutable")
	mustContain(t, s.getMetricsRoute("/metrics"), "weir_quic_routed_packets_total 0", "weir_quic_unroutable_packets_total 0")
	s.ask("reload").succeeded(t)
	check(t, os.WriteFile(keyFile, []byte(otherKey), 0o600))
	s.ask("reload").succeeded(t)
	check(t, s.weir.Stop())
	if log := s.weir.Log(); strings.Count(log, "another key") != 1 || strings.Contains(log, key) || strings.Contains(log, otherKey) {
		t.Errorf("want one warning and no key:\n%s", log)
	}
}
