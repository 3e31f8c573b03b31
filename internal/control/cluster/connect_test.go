package cluster

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"github.com/weir-lb/weir/config"
)

func write(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, data, 0o600))
	return path
}

// selfSigned makes a certificate for loopback that is its own authority, for servers and clients.
func selfSigned(t *testing.T) config.ClusterTLS {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}, IsCA: true, BasicConstraintsValid: true}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	certFile := write(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))
	return config.ClusterTLS{CAFile: certFile, CertFile: certFile, KeyFile: write(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))}
}

// accounts returns a server's settings, and the credentials and secret of a user that it admits.
func accounts(t *testing.T) (settings string, credentials, seed []byte) {
	pair := func(kind nkeys.PrefixByte) (nkeys.KeyPair, string) {
		key, err := nkeys.CreatePair(kind)
		check(t, err)
		public, err := key.PublicKey()
		check(t, err)
		return key, public
	}
	sign := func(claims jwt.Claims, by nkeys.KeyPair) string {
		token, err := claims.Encode(by)
		check(t, err)
		return token
	}
	operator, operatorID := pair(nkeys.PrefixByteOperator)
	_, systemID := pair(nkeys.PrefixByteAccount)
	account, accountID := pair(nkeys.PrefixByteAccount)
	user, userID := pair(nkeys.PrefixByteUser)
	claims := jwt.NewAccountClaims(accountID)
	claims.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1, Streams: -1, Consumer: -1}
	seed, err := user.Seed()
	check(t, err)
	credentials, err = jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
	check(t, err)
	return fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload: {%s: %q, %s: %q}\n",
		sign(jwt.NewOperatorClaims(operatorID), operator), systemID,
		systemID, sign(jwt.NewAccountClaims(systemID), operator), accountID, sign(claims, operator)), credentials, seed
}

func TestTLSAndCredentials(t *testing.T) {
	t.Parallel()
	files := selfSigned(t)
	settings, credentials, _ := accounts(t)
	_, strangers, secret := accounts(t)
	s := newServer(t, settings+fmt.Sprintf("tls {ca_file: %q, cert_file: %q, key_file: %q, verify: true}\n", files.CAFile, files.CertFile, files.KeyFile))
	start := func(files config.ClusterTLS, credentials []byte) *rig {
		r := s.prepare("one", plain)
		r.Config.TLS, r.Config.CredentialsFile = files, write(t, credentials)
		r.run()
		await(t, "it has tried", func() bool { return r.Status().Problem != "connecting" })
		return r
	}
	refused := func(r *rig, cause string) {
		t.Helper()
		status := r.Status()
		if told := fmt.Sprint(status, r.logs.All()); status.Connected || !strings.Contains(status.Problem, cause) || strings.Contains(told, string(secret)) {
			t.Errorf("want a refusal with %q and no secret, got %s", cause, told)
		}
	}
	refused(start(selfSigned(t), credentials), "certificate")
	refused(start(config.ClusterTLS{CAFile: files.CAFile}, credentials), "cannot connect")
	refused(start(files, secret), "cannot connect")
	r := start(files, strangers)
	refused(r, "cluster.credentials_file")

	check(t, os.WriteFile(r.Config.CredentialsFile, credentials, 0o600))
	await(t, "the new credentials are used", r.Joined)
	r.drain("a")
}
