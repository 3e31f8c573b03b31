package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"strconv"

	"github.com/cespare/xxhash/v2"
)

// Serve answers at an address until stop is called. Over HTTP, GET / gives the name, GET /N gives
// N bytes of noise, and PUT / gives the checksum of its body. Over UDP it echoes.
func Serve(name string, at netip.AddrPort) (stop func() error, err error) {
	tcp, err := net.Listen("tcp", at.String())
	if err != nil {
		return nil, err
	}
	udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
	if err != nil {
		return nil, errors.Join(err, tcp.Close())
	}
	// The client notices every failure below.
	routes := http.NewServeMux()
	routes.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, name) })
	routes.HandleFunc("GET /{size}", func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.ParseInt(r.PathValue("size"), 10, 64)
		w.Header().Set("Content-Length", r.PathValue("size"))
		_, _ = io.Copy(w, noise(size))
	})
	routes.HandleFunc("PUT /", func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, checksum(r.Body)) })
	server := &http.Server{Handler: routes}
	go server.Serve(tcp) //nolint:errcheck // it returns on stop
	go echo(udp)
	return func() error { return errors.Join(server.Close(), udp.Close()) }, nil
}

func echo(c *net.UDPConn) {
	b := make([]byte, 1<<16)
	for {
		n, from, err := c.ReadFromUDPAddrPort(b)
		if err != nil {
			return
		}
		_, _ = c.WriteToUDPAddrPort(b[:n], from)
	}
}

// checksum describes a stream. xxHash is integer arithmetic, which an emulated CPU does quickly.
func checksum(r io.Reader) string {
	sum := xxhash.New()
	n, err := io.Copy(sum, r)
	if err != nil {
		return fmt.Sprintf("%d bytes, then %v", n, err)
	}
	return fmt.Sprintf("%d bytes with checksum %016x", n, sum.Sum64())
}

// noise returns deterministic pseudo-random bytes. They do not repeat, so a misplaced segment shows.
func noise(size int64) io.Reader {
	return io.LimitReader(&generator{source: rand.NewPCG(uint64(size), 0)}, size)
}

type generator struct {
	source *rand.PCG
	block  [32 << 10]byte
	unread []byte
}

func (g *generator) Read(b []byte) (int, error) {
	if len(g.unread) == 0 {
		g.unread = g.block[:]
		for i := 0; i < len(g.block); i += 8 {
			binary.LittleEndian.PutUint64(g.block[i:], g.source.Uint64())
		}
	}
	n := copy(b, g.unread)
	g.unread = g.unread[n:]
	return n, nil
}
