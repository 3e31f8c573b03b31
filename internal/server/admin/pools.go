package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/pools"
	"github.com/weir-lb/weir/internal/report"
)

const (
	backendsPath   = "/v1/backends"
	maxBackendBody = 4 << 10
)

type poolEditor interface {
	// Pools lists the backends of one service, or of all if that is empty.
	Pools(service string) (report.Pools, error)
	AddBackend(context.Context, pools.Request) (report.PoolChange, error)
	RemoveBackend(ctx context.Context, service, name string) (report.PoolChange, error)
}

// NewBackend is the body that adds a backend. Its keys are those of a backend in the config.
type NewBackend struct {
	Address netip.Addr `json:"address"`
	Port    uint16     `json:"port,omitzero"`
	Name    string     `json:"name,omitzero"`
	Weight  *float64   `json:"weight,omitzero"`
	MAC     config.MAC `json:"mac,omitzero"`
	QUICID  string     `json:"quic_id,omitzero"`
}

func routePools(mux *http.ServeMux, d poolEditor) {
	mux.HandleFunc("GET "+backendsPath, func(w http.ResponseWriter, r *http.Request) {
		listed, err := d.Pools(r.URL.Query().Get("service"))
		answer(w, listed, err)
	})
	mux.HandleFunc("POST "+backendsPath, func(w http.ResponseWriter, r *http.Request) {
		request, err := readNewBackend(r.URL.Query(), http.MaxBytesReader(w, r.Body, maxBackendBody))
		if err != nil {
			fail(w, http.StatusBadRequest, err.Error())
			return
		}
		change, err := d.AddBackend(r.Context(), request)
		answer(w, change, err)
	})
	mux.HandleFunc("DELETE "+backendPath, func(w http.ResponseWriter, r *http.Request) {
		serveBackend(w, r, func(service, name string) (report.PoolChange, error) {
			return d.RemoveBackend(r.Context(), service, name)
		})
	})
}

func readNewBackend(query url.Values, body io.Reader) (pools.Request, error) {
	var b NewBackend
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	switch err := decoder.Decode(&b); {
	case len(query["service"]) != 1:
		return pools.Request{}, errors.New("name one service, as in ?service=web")
	case err != nil:
		return pools.Request{}, fmt.Errorf(`the body must be JSON such as {"address": "192.0.2.13", "name": "c"}: %w`, err)
	case !b.Address.IsValid():
		return pools.Request{}, errors.New("the body needs an address")
	}
	return pools.Request{
		Service: query.Get("service"), Server: netip.AddrPortFrom(b.Address.Unmap(), b.Port), Name: b.Name, Weight: b.Weight, MAC: b.MAC, QUICID: b.QUICID,
	}, nil
}

// Pools lists the backends of one service, or of all if that is empty.
func (c *Client) Pools(ctx context.Context, service string) (report.Pools, error) {
	return call[report.Pools](ctx, c, http.MethodGet, backendsPath+serviceQuery(service), nil)
}

// AddBackend puts a backend into a service's pool.
func (c *Client) AddBackend(ctx context.Context, service string, b NewBackend) (report.PoolChange, error) {
	body, err := json.Marshal(b)
	if err != nil {
		return report.PoolChange{}, err
	}
	return call[report.PoolChange](ctx, c, http.MethodPost, backendsPath+serviceQuery(service), bytes.NewReader(body))
}

// RemoveBackend takes a backend out of a service's pool.
func (c *Client) RemoveBackend(ctx context.Context, service, name string) (report.PoolChange, error) {
	return call[report.PoolChange](ctx, c, http.MethodDelete, backendPath+backendQuery(service, name), nil)
}

func serviceQuery(service string) string { return "?" + url.Values{"service": {service}}.Encode() }
