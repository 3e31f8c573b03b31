package config

import (
	"regexp"
	"strings"
)

var (
	// secretKey matches the keys under which a password may have been put by mistake.
	secretKey = regexp.MustCompile(`^cluster\.nats|\.quic\..*key|(pass|password|token|secret|md5|creds|credentials|jwt|nkey)$`)
	// secretText matches values, and lines with a syntax error, that may hold one.
	secretText = regexp.MustCompile(`(?i)\b(nats|tls|wss?)://|://[^/]*@|(nats|pass|password|token|secret|md5|\bkey(_file)?)["']? *:`)
	urlInKey   = regexp.MustCompile(`://.*`)
	hexKey     = regexp.MustCompile(`[0-9a-fA-F]{32}`)
)

// withoutSecrets redacts any part of p that may quote a password.
func (p Problem) withoutSecrets() Problem {
	if secretKey.MatchString(p.Key) || secretText.MatchString(p.Value) || holdsKey(p.Value) {
		p.Value = ""
	}
	p.Key = hexKey.ReplaceAllString(urlInKey.ReplaceAllString(p.Key, "://..."), "...")
	return p
}

// holdsKey tells a key from a run of letters by its decimal digits.
func holdsKey(text string) bool {
	return hexKey.MatchString(text) && strings.ContainsAny(text, "0123456789")
}
