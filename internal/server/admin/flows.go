package admin

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

const flowsPath = "/v1/flows"

// A FlowFilter selects flows by the names that are not empty.
type FlowFilter struct{ Service, Backend string }

type inspector interface {
	Lookup(report.Tuple) report.Lookup
	// Flows calls visit, which may not keep its argument, until that returns false.
	// An error before the first call means that the filter names something unknown.
	Flows(ctx context.Context, filter FlowFilter, visit func(*report.Flow) bool) error
}

func routeFlows(mux *http.ServeMux, d inspector) {
	mux.HandleFunc("GET "+lookupPath, func(w http.ResponseWriter, r *http.Request) { serveLookup(w, r, d) })
	mux.HandleFunc("GET "+flowsPath, func(w http.ResponseWriter, r *http.Request) { serveFlows(w, r, d) })
}

func serveFlows(w http.ResponseWriter, r *http.Request, d inspector) {
	filter, limit, err := parseFlowQuery(r.URL.RawQuery)
	if err != nil {
		fail(w, http.StatusBadRequest, err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	list, count, truncated := NewFlowsJSON(w), uint64(0), false
	err = d.Flows(r.Context(), filter, func(f *report.Flow) bool {
		count++
		truncated = limit > 0 && count > limit
		return !truncated && list.Add(f) == nil
	})
	switch {
	case err == nil:
		_ = list.End(truncated) // fails only when the client has gone
	case count == 0:
		fail(w, http.StatusNotFound, err.Error())
	} // otherwise the JSON stays unfinished, so no client mistakes it for the full list
}

func parseFlowQuery(rawQuery string) (filter FlowFilter, limit uint64, err error) {
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return filter, 0, err
	}
	for key := range query {
		switch value := query.Get(key); key {
		case "service":
			filter.Service = value
		case "backend":
			filter.Backend = value
		case "limit":
			if limit, err = strconv.ParseUint(value, 10, 64); err != nil {
				return filter, 0, fmt.Errorf("limit is %q; want a whole number, or 0 for all", value)
			}
		default:
			return filter, 0, fmt.Errorf("%q is not a parameter; use service, backend or limit", key)
		}
	}
	return filter, limit, nil
}

// Flows passes at most limit flows to visit as they arrive, or all if limit is 0, and reports
// whether there were more.
func (c *Client) Flows(ctx context.Context, filter FlowFilter, limit uint64, visit func(*report.Flow) error) (truncated bool, err error) {
	ctx, hangUp := context.WithCancelCause(ctx)
	defer hangUp(nil)
	timeout := time.AfterFunc(callTimeout, func() { hangUp(context.DeadlineExceeded) })
	defer timeout.Stop()
	query := url.Values{"service": {filter.Service}, "backend": {filter.Backend}, "limit": {strconv.FormatUint(limit, 10)}}
	answer, err := c.open(ctx, http.MethodGet, flowsPath+"?"+query.Encode(), nil)
	if err != nil {
		return false, err
	}
	defer answer.Close()
	var visitErr error
	truncated, err = decodeFlows(bufio.NewReader(timeoutReader{answer, timeout}), func(f *report.Flow) bool {
		visitErr = visit(f)
		return visitErr == nil
	})
	if err != nil {
		return false, fmt.Errorf("the list of flows is incomplete: %w", c.explain(err))
	}
	return truncated, visitErr
}

// A timeoutReader times out only while it waits for weir, so a pager may take as long as it likes.
type timeoutReader struct {
	from    io.Reader
	timeout *time.Timer
}

func (r timeoutReader) Read(b []byte) (int, error) {
	r.timeout.Reset(callTimeout)
	defer r.timeout.Stop()
	return r.from.Read(b)
}

// decodeFlows reads {"flows": [...], "truncated": false} without holding the list.
func decodeFlows(r io.Reader, visit func(*report.Flow) bool) (truncated bool, err error) {
	in := json.NewDecoder(r)
	expect := func(tokens ...json.Token) error {
		for _, want := range tokens {
			if got, err := in.Token(); err != nil {
				return err
			} else if got != want {
				return errors.New("the answer is not a list of flows")
			}
		}
		return nil
	}
	if err := expect(json.Delim('{'), "flows", json.Delim('[')); err != nil {
		return false, err
	}
	for in.More() {
		var f report.Flow
		if err := in.Decode(&f); err != nil || !visit(&f) {
			return false, err
		}
	}
	if err = expect(json.Delim(']'), "truncated"); err == nil {
		err = in.Decode(&truncated)
	}
	return truncated, err
}
