package lab

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// requestTimeout allows for a few retransmissions on a busy machine.
	requestTimeout = 10 * time.Second
	// parallel keeps bursts well within weir's receive ring.
	parallel = 32
	// firstSamplePort is far enough below the ephemeral ports for 20,000 flows.
	firstSamplePort = 10000
)

// conn is an HTTP connection that, unlike http.Client, never reconnects to hide a failure.
type conn struct {
	tcp    *net.TCPConn
	reader *bufio.Reader
}

// dial connects from the given port, or from any if it is 0.
func (h *Host) dial(ctx context.Context, to netip.AddrPort, port int) (c *conn, err error) {
	dialer := net.Dialer{Timeout: requestTimeout, LocalAddr: &net.TCPAddr{Port: port}}
	err = h.Do(func() error {
		opened, err := dialer.DialContext(ctx, "tcp", to.String())
		if err == nil {
			c = &conn{tcp: opened.(*net.TCPConn), reader: bufio.NewReader(opened)}
		}
		return err
	})
	return c, err
}

// ask returns the name of the backend at the other end.
func (c *conn) ask(ctx context.Context) (string, error) {
	if err := c.tcp.SetDeadline(time.Now().Add(requestTimeout)); err != nil {
		return "", err
	}
	defer context.AfterFunc(ctx, c.reset)()
	if _, err := io.WriteString(c.tcp, "GET / HTTP/1.1\r\nHost: lab\r\n\r\n"); err != nil {
		return "", err
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	name, err := io.ReadAll(response.Body)
	return string(name), err
}

// reset closes with a RST, which leaves no TIME_WAIT, so the port can be used again at once.
func (c *conn) reset() {
	_ = c.tcp.SetLinger(0) // fails only when already closed
	c.tcp.Close()
}

// Placement names the backend of each of a series of flows.
type Placement []string

// Sample makes n short connections and reports who answered. Every call uses the same
// client ports, so two samples show what a change did to the very same new flows.
func (h *Host) Sample(ctx context.Context, to netip.AddrPort, n int) (Placement, error) {
	placement := make(Placement, n)
	return placement, forEach(ctx, n, func(ctx context.Context, i int) error {
		c, err := h.dial(ctx, to, firstSamplePort+i)
		if err != nil {
			return err
		}
		defer c.reset()
		placement[i], err = c.ask(ctx)
		return err
	})
}

// forEach runs f for 0 to n-1, several at a time, until one fails.
func forEach(ctx context.Context, n int, f func(context.Context, int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for i := range n {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := f(ctx, i); err != nil {
				return fmt.Errorf("connection %d of %d: %w", i+1, n, err)
			}
			return nil
		})
	}
	return group.Wait()
}
