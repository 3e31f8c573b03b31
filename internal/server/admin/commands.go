package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/pools"
	"github.com/weir-lb/weir/internal/report"
)

// Names go in the query, because a path cannot hold every text: "..", for one.
const (
	reloadPath  = "/v1/reload"
	backendPath = "/v1/backend"
	weightPath  = "/v1/backend/weight"
)

const maxWeightBody = 1 << 10

type commander interface {
	Reload(context.Context) (report.Reload, error)
	Backend(service, name string) (report.ServiceBackend, error)
	Override(backends.TimedOverride) (report.ServiceBackend, error)
	Reset(service, name string) (report.ServiceBackend, error)
}

type weightBody struct {
	Weight  json.Number `json:"weight"`
	Timeout *string     `json:"timeout,omitempty"`
}

func routeCommands(mux *http.ServeMux, d commander) {
	mux.HandleFunc("POST "+reloadPath, func(w http.ResponseWriter, r *http.Request) {
		outcome, err := d.Reload(r.Context())
		if err != nil {
			fail(w, http.StatusUnprocessableEntity, "reload failed; the old config keeps running:\n"+err.Error())
			return
		}
		reply(w, http.StatusOK, outcome)
	})
	mux.HandleFunc("GET "+backendPath, func(w http.ResponseWriter, r *http.Request) { serveBackend(w, r, d.Backend) })
	mux.HandleFunc("DELETE "+weightPath, func(w http.ResponseWriter, r *http.Request) { serveBackend(w, r, d.Reset) })
	mux.HandleFunc("PUT "+weightPath, func(w http.ResponseWriter, r *http.Request) {
		o, err := readOverride(http.MaxBytesReader(w, r.Body, maxWeightBody))
		if err != nil {
			fail(w, http.StatusBadRequest, err.Error())
			return
		}
		serveBackend(w, r, func(service, name string) (report.ServiceBackend, error) {
			o.Service, o.Backend = service, name
			return d.Override(o)
		})
	})
}

func readOverride(r io.Reader) (o backends.TimedOverride, err error) {
	var body weightBody
	decoder := json.NewDecoder(r)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return o, fmt.Errorf(`the body must be JSON such as {"weight": 2}: %w`, err)
	}
	if o.Weight, err = config.ParseWeight(body.Weight.String()); err != nil {
		return o, fmt.Errorf("the weight %w", err)
	}
	if body.Timeout == nil {
		return o, nil
	}
	timeout, err := time.ParseDuration(*body.Timeout)
	switch {
	case err != nil || timeout < 0:
		return o, fmt.Errorf(`the timeout %q must be a time such as "5m", or "0s" to move the flows now`, *body.Timeout)
	case o.Weight != 0:
		return o, errors.New("only a drain has a timeout; set the weight to 0, or leave the timeout out")
	}
	o.Deadline = time.Now().Add(timeout).UTC()
	return o, nil
}

// serveBackend calls act on the backend named in the query, and replies with the result.
func serveBackend[T any](w http.ResponseWriter, r *http.Request, act func(service, name string) (T, error)) {
	query := r.URL.Query()
	if len(query["service"]) != 1 || len(query["name"]) != 1 {
		fail(w, http.StatusBadRequest, "name one backend, as in ?service=web&name=a, with both names percent-encoded")
		return
	}
	result, err := act(query.Get("service"), query.Get("name"))
	answer(w, result, err)
}

// answer replies with a command's result, or with its error.
func answer[T any](w http.ResponseWriter, result T, err error) {
	switch {
	case errors.Is(err, pools.ErrConflict):
		fail(w, http.StatusConflict, err.Error())
	case errors.Is(err, backends.ErrNotFound):
		fail(w, http.StatusNotFound, err.Error())
	case err != nil:
		fail(w, http.StatusServiceUnavailable, err.Error())
	default:
		reply(w, http.StatusOK, result)
	}
}

func backendQuery(service, name string) string {
	return "?" + url.Values{"service": {service}, "name": {name}}.Encode()
}

// Reload has weir apply its config file, and returns the counts of reloads and what this one broke.
func (c *Client) Reload(ctx context.Context) (report.Reload, error) {
	return call[report.Reload](ctx, c, http.MethodPost, reloadPath, nil)
}

// Backend returns one backend's state.
func (c *Client) Backend(ctx context.Context, service, name string) (report.ServiceBackend, error) {
	return call[report.ServiceBackend](ctx, c, http.MethodGet, backendPath+backendQuery(service, name), nil)
}

// Override replaces a backend's weight; 0 drains it.
func (c *Client) Override(ctx context.Context, service, name string, weight float64) (report.ServiceBackend, error) {
	return c.putWeight(ctx, service, name, weightBody{Weight: json.Number(fmt.Sprint(weight))})
}

// Drain gives a backend no new flows, and moves those that are left after timeout.
func (c *Client) Drain(ctx context.Context, service, name string, timeout time.Duration) (report.ServiceBackend, error) {
	return c.putWeight(ctx, service, name, weightBody{Weight: "0", Timeout: new(timeout.String())})
}

func (c *Client) putWeight(ctx context.Context, service, name string, w weightBody) (report.ServiceBackend, error) {
	body, err := json.Marshal(w)
	if err != nil {
		return report.ServiceBackend{}, err
	}
	return call[report.ServiceBackend](ctx, c, http.MethodPut, weightPath+backendQuery(service, name), bytes.NewReader(body))
}

// Reset returns a backend to the config's weight.
func (c *Client) Reset(ctx context.Context, service, name string) (report.ServiceBackend, error) {
	return call[report.ServiceBackend](ctx, c, http.MethodDelete, weightPath+backendQuery(service, name), nil)
}
