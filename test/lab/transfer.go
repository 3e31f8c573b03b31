package lab

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"
)

// transferTimeout allows for 100 MB to an emulated guest on a busy machine.
const transferTimeout = 2 * time.Minute

// Upload sends size bytes to Serve, and fails unless they arrive intact.
func (h *Host) Upload(ctx context.Context, to netip.AddrPort, size int64) error {
	header := fmt.Sprintf("PUT / HTTP/1.1\r\nHost: lab\r\nContent-Length: %d\r\n\r\n", size)
	return h.transfer(ctx, to, size, io.MultiReader(bytes.NewBufferString(header), noise(size)), func(body io.Reader) string {
		text, _ := io.ReadAll(body) // a part will not match
		return string(text)
	})
}

// Download fetches size bytes from Serve, and fails unless they arrive intact.
func (h *Host) Download(ctx context.Context, from netip.AddrPort, size int64) error {
	return h.transfer(ctx, from, size, bytes.NewBufferString(fmt.Sprintf("GET /%d HTTP/1.1\r\nHost: lab\r\n\r\n", size)), checksum)
}

func (h *Host) transfer(ctx context.Context, to netip.AddrPort, size int64, request io.Reader, arrived func(io.Reader) string) error {
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	c, err := h.dial(ctx, to, 0)
	if err != nil {
		return err
	}
	defer c.reset()
	defer context.AfterFunc(ctx, c.reset)()
	if n, err := io.Copy(c.tcp, request); err != nil {
		return fmt.Errorf("after sending %d bytes: %w", n, err)
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if got, want := arrived(response.Body), checksum(noise(size)); got != want {
		return fmt.Errorf("sent %s, but there arrived %s", want, got)
	}
	return nil
}

// Echo sends a datagram of size bytes to Serve, and fails unless it comes back intact.
// It tries several times, since learning a path's MTU costs a datagram.
func (h *Host) Echo(to netip.AddrPort, size int) error {
	sent, err := io.ReadAll(noise(int64(size)))
	if err != nil {
		return err
	}
	return h.Do(func() error {
		c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
		if err != nil {
			return err
		}
		defer c.Close()
		got, n := make([]byte, size+1), 0
		for began := time.Now(); time.Since(began) < requestTimeout; {
			if _, err = c.Write(sent); err != nil {
				continue // it reports a too-big error about an earlier try
			}
			if err = c.SetReadDeadline(time.Now().Add(250 * time.Millisecond)); err != nil {
				return err
			}
			if n, err = c.Read(got); err == nil {
				break
			}
		}
		if err == nil && !bytes.Equal(got[:n], sent) {
			err = fmt.Errorf("got %d other bytes", n)
		}
		if err != nil {
			return fmt.Errorf("echo of %d bytes: %w", size, err)
		}
		return nil
	})
}
