package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

// callTimeout bounds a call, so that a frozen weir does not hang its callers.
const callTimeout = 10 * time.Second

// ErrNotRunning says that nothing listens on the socket.
var ErrNotRunning = errors.New("weir is not running")

// Client calls a running weir.
type Client struct {
	path string
	http http.Client
}

// NewClient returns a client of the socket at path. It connects anew for each call.
func NewClient(path string) *Client {
	c := &Client{path: path}
	c.http.Transport = &http.Transport{DialContext: c.dial, DisableKeepAlives: true}
	return c
}

// Status returns the counters and backends.
func (c *Client) Status(ctx context.Context) (report.Status, error) {
	return call[report.Status](ctx, c, http.MethodGet, statusPath, nil)
}

func (c *Client) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	path, err := address(c.path)
	if err != nil {
		return nil, err
	}
	return new(net.Dialer).DialContext(ctx, "unix", path)
}

func call[T any](ctx context.Context, c *Client, method, path string, body io.Reader) (result T, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	answer, err := c.open(ctx, method, path, body)
	if err != nil {
		return result, err
	}
	defer answer.Close()
	if err := json.NewDecoder(answer).Decode(&result); err != nil {
		return result, c.explain(err)
	}
	return result, nil
}

// open returns the body of an answer of 200, and an error for any other.
func (c *Client) open(ctx context.Context, method, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://weir"+path, body)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.explain(err)
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		return nil, c.responseError(response)
	}
	return response.Body, nil
}

func (c *Client) responseError(response *http.Response) error {
	var f errorBody
	if json.NewDecoder(response.Body).Decode(&f) != nil || f.Error == "" {
		return fmt.Errorf("%q answered with HTTP status %d; is it weir's socket?", c.path, response.StatusCode)
	}
	return errors.New(f.Error)
}

func (c *Client) explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("%w: nothing listens on %q; start it, or name its admin.socket with --socket", ErrNotRunning, c.path)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%q: %w; use sudo, or join the socket's group", c.path, fs.ErrPermission)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("no answer on %q in time; is weir stopped or overloaded?", c.path)
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err // its URL is made up
	}
	return fmt.Errorf("ask weir on %q: %w", c.path, err)
}
