package cluster

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
)

func TestNodesThatRouteQUICDifferentlyAreToldApart(t *testing.T) {
	const text = `ports: [{interface: eth1}]
services: [{name: s, vip: 198.51.100.1, port: 443, protocol: udp, backends: [{address: 192.0.2.11, quic_id: 0a}],
  quic: {server_id_length: 1, configs: [{id: 0, nonce_length: 4, key_file: NAME}]}}]`
	node := func(keyFile, digit string, edits ...string) string {
		dir := t.TempDir()
		check(t, os.WriteFile(filepath.Join(dir, keyFile), []byte(strings.Repeat(digit, 32)), 0o600))
		check(t, os.WriteFile(filepath.Join(dir, "weir.yaml"), []byte(strings.NewReplacer(append(edits, "NAME", keyFile)...).Replace(text)), 0o600))
		cfg, err := config.Load(filepath.Join(dir, "weir.yaml"))
		check(t, err)
		return backendSet(cfg)
	}
	first := node("k", "1")
	if node("other", "1") != first {
		t.Error("the key file's name matters")
	}
	for what, other := range map[string]string{
		"key": node("k", "2"), "server ID": node("k", "1", "0a", "0b"), "config id": node("k", "1", "id: 0,", "id: 1,"), "nonce": node("k", "1", "length: 4", "length: 5"),
	} {
		if other == first {
			t.Errorf("another %s goes unnoticed", what)
		}
	}
}
