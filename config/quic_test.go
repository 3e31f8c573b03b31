package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var withQUIC = []string{
	svc0 + "protocol=udp", svc0 + "quic.server_id_length=1", svc0 + "quic.configs[0].id=0", svc0 + "quic.configs[0].nonce_length=4",
}

func TestQUICKeysStaySecret(t *testing.T) {
	const key, at = "8f95f09245765f80256934e50c66207f", svc0 + "quic.configs[0]."
	for _, tc := range []struct{ setting, file, problem string }{
		{"key_file=k", key + "\n", ""},
		{"key_file=k", key + "0", "32 hex digits"},
		{"key_file=missing", key, "no such file"},
		{"key_file=" + key, key, "looks like a key"},
		{"key_file=/etc/weir/" + key, key, "no such file"},
		{"key_file=8f95f092-4576-5f80-2569-34e50c66207f", key, "looks like a key"},
		{"key_file=" + key[:31], key, "looks like a key"},
		{"key_file=8f:95:f0:92:45:76:5f:80:25:69:34:e5:0c:66:20:7f", key, "looks like a key"},
		{"key=" + key[:31], key, "unknown key"},
		{"id=" + key, key, "whole number"},
	} {
		dir := t.TempDir()
		for name, text := range map[string]string{"k": tc.file, "weir.yaml": edit(and(withQUIC, at+tc.setting)...).String()} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		c, err := Load(filepath.Join(dir, "weir.yaml"))
		output := fmt.Sprint(err)
		if found, ok := errors.AsType[*Error](err); ok && found.Problems[0].Line == 0 {
			t.Errorf("%s: no line in %s", tc.setting, output)
		}
		if err == nil {
			output = fmt.Sprintf("%s %#v", toJSON(t, c), c.Services[0].QUIC)
		}
		if (err == nil) != (tc.problem == "") || !strings.Contains(output, tc.problem) || strings.Contains(output, key[:8]) {
			t.Errorf("%s: got %s", tc.setting, output)
		}
	}
}

func TestQUICRefusals(t *testing.T) {
	for setting, want := range map[string]string{
		svc0 + "protocol=tcp":                             "protocol: udp",
		svc0 + "affinity=packet":                          "affinity: flow or source",
		backend0 + "quic_id=0102":                         "2 hex digits",
		svc0 + "quic.configs[1]={id: 0, nonce_length: 5}": "duplicate config id",
	} {
		if _, err := Parse("test", []byte(edit(and(withQUIC, setting)...).String())); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", setting, err, want)
		}
	}
}

func TestARefusedConfigIDIsNoDuplicate(t *testing.T) {
	_, err := Parse("test", []byte(edit(and(withQUIC, svc0+"quic.configs[1]={id: 7, nonce_length: 4}")...).String()))
	if err == nil || strings.Contains(err.Error(), "duplicate") {
		t.Errorf("got %v", err)
	}
}
