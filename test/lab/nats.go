package lab

import (
	"context"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"
)

// NATS is a running nats-server with JetStream. Its store lasts as long as the lab.
type NATS struct {
	*Process
	address netip.AddrPort
	lab     *Lab
	host    *Host
}

// StartNATS runs nats-server on h's IPv4 address and waits until it listens.
func (l *Lab) StartNATS(ctx context.Context, h *Host) (*NATS, error) {
	n := &NATS{address: netip.AddrPortFrom(h.IPv4, 4222), lab: l, host: h}
	return n, n.Resume(ctx)
}

// URL is where clients reach the server.
func (n *NATS) URL() string { return "nats://" + n.address.String() }

// Resume restarts a stopped server with its stored data.
func (n *NATS) Resume(ctx context.Context) (err error) {
	n.Process, err = n.lab.Start(n.host, "nats-server",
		"--addr", n.address.Addr().String(), "--port", strconv.Itoa(int(n.address.Port())),
		"--jetstream", "--store_dir", filepath.Join(n.lab.dir, n.host.Name+"-nats"))
	if err != nil {
		return err
	}
	return n.awaitStart(ctx, func() error {
		return n.host.Do(func() error {
			c, err := net.Dial("tcp", n.address.String())
			if err != nil {
				return err
			}
			return c.Close()
		})
	})
}
