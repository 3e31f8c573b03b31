package modes

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

var (
	quicKey      = []byte("0123456789abcdef")
	quicDownload = bytes.Repeat([]byte("weir"), 1<<19)
)

// quicIDs makes single-pass connection IDs of config 1, with a server ID of one byte.
type quicIDs struct {
	key    cipher.Block
	server byte
}

func (quicIDs) ConnectionIDLen() int { return 1 + aes.BlockSize }

func (g quicIDs) GenerateConnectionID() (quic.ConnectionID, error) {
	id := append([]byte{1 << 5, g.server}, rand.Text()[:aes.BlockSize-1]...)
	g.key.Encrypt(id[1:], id[1:])
	return quic.ConnectionIDFromBytes(id), nil
}

// quicTransport hides the socket's type, so that quic-go does not merge datagrams for segmentation offload.
func (r *rig) quicTransport(h *lab.Host, at netip.AddrPort) *quic.Transport {
	var socket *net.UDPConn
	r.Check(h.Do(func() (err error) {
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
		return err
	}))
	transport := &quic.Transport{Conn: struct{ net.PacketConn }{socket}}
	r.t.Cleanup(func() { _, _ = transport.Close(), socket.Close() })
	return transport
}

// serveQUIC adds a backend that sends quicDownload to its first client.
func (r *rig) serveQUIC(name string, id byte) netip.Addr {
	h, at := r.addHost(name, id), r.VIP
	r.Shell(h, r.BackendScript(r.Mode, r.VIP.Addr(), r.Address(h)))
	if strings.HasSuffix(r.Mode, "nat") {
		at = netip.AddrPortFrom(r.Address(h), at.Port())
	}
	public, private, err := ed25519.GenerateKey(nil)
	r.Check(err)
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	r.Check(err)
	key, err := aes.NewCipher(quicKey)
	r.Check(err)
	transport := r.quicTransport(h, at)
	transport.ConnectionIDGenerator = quicIDs{key, id}
	listener, err := transport.Listen(&tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}, NextProtos: []string{"test"},
	}, nil)
	r.Check(err)
	go func() { // the client notices any failure
		if conn, err := listener.Accept(r.t.Context()); err == nil {
			if stream, err := conn.OpenUniStream(); err == nil {
				_, _ = stream.Write(quicDownload)
				_ = stream.Close()
			}
		}
	}()
	return r.Address(h)
}

// clientAddresses returns the client's address, and gives it a second.
func (r *rig) clientAddresses() (first, second netip.Addr) {
	first = r.Client.Address(r.VIP.Addr())
	second = first.Next().Next()
	r.Shell(r.Client, fmt.Sprintf("ip addr add %s dev %s", second, lab.Interface))
	return first, second
}

// moveDuringDownload starts a download, drains its server, and goes on from another address.
func (r *rig) moveDuringDownload(byID bool, patience time.Duration) error {
	a, b, keyFile := r.serveQUIC("a", 11), r.serveQUIC("b", 12), filepath.Join(r.t.TempDir(), "key")
	r.Check(os.WriteFile(keyFile, hex.AppendEncode(nil, quicKey), 0o600))
	weighted := func(weightA int) string {
		keys, idA, idB := "", "", ""
		if byID {
			keys = fmt.Sprintf("quic: {server_id_length: 1, configs: [{id: 1, nonce_length: 15, key_file: %q}]},", keyFile)
			idA, idB = "quic_id: 0b", "quic_id: 0c"
		}
		return fmt.Sprintf(`flows: {capacity: 10000}
ports: [{interface: %s}]
services:
  - {name: h3, vip: %q, port: %d, protocol: udp, forward: %s, %s
     backends: [{address: %q, weight: %d, %s}, {address: %q, weight: %d, %s}]}
`, lab.Interface, r.VIP.Addr(), r.VIP.Port(), r.Mode, keys, a, weightA, idA, b, 1-weightA, idB)
	}
	r.Run(weighted(1))
	first, second := r.clientAddresses()
	conn, err := r.quicTransport(r.Client, netip.AddrPortFrom(first, 0)).Dial(r.t.Context(), net.UDPAddrFromAddrPort(r.VIP),
		&tls.Config{InsecureSkipVerify: true, NextProtos: []string{"test"}}, &quic.Config{HandshakeIdleTimeout: 30 * time.Second})
	r.Check(err)
	stream, err := conn.AcceptUniStream(r.t.Context())
	r.Check(err)
	got := make([]byte, len(quicDownload))
	_, err = io.ReadFull(stream, got[:1<<16]) // flow control holds most of the rest back
	r.Check(err)

	r.Reload(weighted(0))
	path, err := conn.AddPath(r.quicTransport(r.Client, netip.AddrPortFrom(second, 0)))
	r.Check(err)
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	defer cancel()
	if err := path.Probe(ctx); err != nil {
		return err
	}
	r.Check(path.Switch())
	r.Shell(r.Router, "ip route add blackhole "+first.String())
	if _, err = io.ReadFull(stream, got[1<<16:]); err == nil && !bytes.Equal(got, quicDownload) {
		err = errors.New("the download is damaged")
	}
	return err
}

func TestQUICClientChangesItsAddress(t *testing.T) {
	eachOn(t, config.AFPacket, []site.Path{{Mode: "dsr", VIP: lab.VIP4}, {Mode: "nat", VIP: lab.VIP4}}, func(_ *testing.T, r *rig) {
		r.Check(r.moveDuringDownload(true, time.Minute))
	})
}

func TestWithoutQUICANewAddressLosesItsServer(t *testing.T) {
	eachOn(t, config.AFPacket, families("dsr")[:1], func(t *testing.T, r *rig) {
		if err := r.moveDuringDownload(false, 2*time.Second); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want no answer at the new address", err)
		}
	})
}
