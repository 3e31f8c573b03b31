package lab

import (
	"fmt"
	"io"
	"net"
	"net/http"
)

// Backend is a host with an HTTP server that answers every request with the host's name.
type Backend struct {
	*Host
	server *http.Server
}

func (l *Lab) addBackend(name string, number byte) error {
	h, err := l.AddHost(name, number)
	if err != nil {
		return err
	}
	b := &Backend{Host: h}
	if err := b.acceptDSR(); err != nil {
		return err
	}
	l.Backends = append(l.Backends, b)
	l.onClose(b.Stop)
	return b.Start()
}

// Start brings the server back after Stop.
func (b *Backend) Start() error {
	b.server = &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, b.Name) // the client notices a failure
	})}
	return b.Do(b.listen)
}

// Stop closes the server and all its connections.
func (b *Backend) Stop() error { return b.server.Close() }

// acceptDSR makes the VIPs local without claiming them on the link.
func (b *Backend) acceptDSR() error {
	if err := b.Sysctl("net.ipv4.conf.all.arp_ignore=1", "net.ipv4.conf.all.arp_announce=2"); err != nil {
		return err
	}
	return b.IP(
		fmt.Sprintf("address add %s/32 dev lo", VIP4.Addr()),
		fmt.Sprintf("address add %s/128 dev lo nodad", VIP6.Addr()))
}

func (b *Backend) listen() error {
	listener, err := net.Listen("tcp", ":80")
	if err != nil {
		return err
	}
	go b.server.Serve(listener) //nolint:errcheck // it returns when the lab closes
	return nil
}
