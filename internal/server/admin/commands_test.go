package admin

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/report"
)

// echoing answers an override with what it was asked.
type echoing struct{ Daemon }

func (echoing) Override(o backends.TimedOverride) (report.ServiceBackend, error) {
	if o.Backend == "gone" {
		return report.ServiceBackend{}, fmt.Errorf("%w backend", backends.ErrNotFound)
	}
	return report.ServiceBackend{Service: o.Service, Backend: report.Backend{Name: o.Backend, Weight: o.Weight}}, nil
}

func TestNamesAndWeightsArriveAsGiven(t *testing.T) {
	path := socketPath(t)
	listen(t, path).Serve(echoing{})
	for name, weight := range map[string]float64{"a/b": 0, "..": 1e-9, "x&name=y;#%2F +?": 1e12, "[2001:db8::1]:80": 0.1, "é": 3} {
		if b, err := NewClient(path).Override(t.Context(), name, name, weight); err != nil || b.Service != name || b.Name != name || b.Weight != weight {
			t.Errorf("%q at %g arrived as %+v: %v", name, weight, b, err)
		}
	}
}

func TestBadOverridesAreRefused(t *testing.T) {
	mux := routes(echoing{})
	put := func(query, body string, want int) {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(http.MethodPut, weightPath+query, strings.NewReader(body)))
		if w.Code != want {
			t.Errorf("%s with %.40s: got %d %s; want %d", query, body, w.Code, w.Body, want)
		}
	}
	for _, body := range []string{"", "{}", "2", `{"weight":null}`, `{"weight":-1}`, `{"weight":1e-999}`, `{"wieght":1}`,
		`{"weight":1,"timeout":"1s"}`, `{"weight":0,"timeout":"-1s"}`, `{"weight":0,"timeout":""}`, `{"weight":0,"timeout":5}`,
		strings.Repeat(" ", maxWeightBody) + `{"weight":1}`} {
		put("?service=web&name=a", body, http.StatusBadRequest)
	}
	put("?service=web", `{"weight":1}`, http.StatusBadRequest)
	put("?service=web&name=a&name=b", `{"weight":1}`, http.StatusBadRequest)
	put("?service=web&name=gone", `{"weight":1}`, http.StatusNotFound)
}
