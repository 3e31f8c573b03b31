package health

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"

	"github.com/weir-lb/weir/backends"
)

// maxResponse is the most that is read of an answer's headers and body.
const maxResponse = 64 << 10

var readers = sync.Pool{New: func() any { return bufio.NewReader(nil) }}

// httpProber passes if the status is 200 to 399. It avoids http.Client, which would add two goroutines and
// their buffers to each probe.
type httpProber struct{}

func (httpProber) probe(ctx context.Context, d dialer, c *backends.Check) error {
	return d.withTCP(ctx, c, func(conn net.Conn) error { return get(conn, c) })
}

func get(conn net.Conn, c *backends.Check) error {
	host := cmp.Or(c.Host, c.Target.String())
	_, err := fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: weir-health\r\nConnection: close\r\n\r\n", c.Path, host)
	if err != nil {
		return err
	}
	reader := readers.Get().(*bufio.Reader)
	defer readers.Put(reader)
	reader.Reset(io.LimitReader(conn, maxResponse))
	for {
		status, err := readResponse(reader)
		switch {
		case err != nil:
			return err
		case status/100 == 1: // the real answer follows
		case status/100 == 2, status/100 == 3:
			return nil
		default:
			return fmt.Errorf("status %d", status)
		}
	}
}

// readResponse reads the body only so that the server can finish writing it.
func readResponse(reader *bufio.Reader) (status int, err error) {
	response, err := http.ReadResponse(reader, nil)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body)
	return response.StatusCode, nil
}
