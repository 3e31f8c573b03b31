package admin

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/weir-lb/weir/internal/report"
)

const statusPath = "/v1/status"

// Daemon is what the routes ask of a running weir. Its methods are called from many goroutines.
type Daemon interface {
	Status() report.Status
	commander
	poolEditor
	planner
	inspector
	capturer
}

// errorBody is the body of every response whose status is not 200.
type errorBody struct {
	Error string `json:"error"`
}

func routes(d Daemon) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, d.Status())
	})
	routeCommands(mux, d)
	routePools(mux, d)
	routePlan(mux, d)
	routeFlows(mux, d)
	routeCapture(mux, d)
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { unrouted(mux, w, r) })
	return mux
}

// unrouted replies to an unknown route or method in JSON, where the mux would use plain text.
func unrouted(mux *http.ServeMux, w http.ResponseWriter, r *http.Request) {
	code := http.StatusNotFound
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete} {
		if _, pattern := mux.Handler(&http.Request{Method: method, URL: r.URL}); pattern != "/" {
			w.Header().Add("Allow", method)
			code = http.StatusMethodNotAllowed
		}
	}
	fail(w, code, fmt.Sprintf("this version of weir has no route %s %q", r.Method, r.URL.Path))
}

func fail(w http.ResponseWriter, code int, message string) { reply(w, code, errorBody{message}) }

func reply[T any](w http.ResponseWriter, code int, body T) {
	text, err := json.Marshal(body)
	if err != nil {
		fail(w, http.StatusInternalServerError, err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(append(text, '\n')) // fails only when the client has gone
}
