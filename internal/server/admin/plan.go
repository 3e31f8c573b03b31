package admin

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

const planPath = "/v1/plan"

// maxConfigBody is over the size that config.Parse accepts, so that it words the refusal.
const maxConfigBody = 17 << 20

type planner interface {
	Preview(*config.Config) (report.Preview, error)
}

func routePlan(mux *http.ServeMux, d planner) {
	mux.HandleFunc("POST "+planPath, func(w http.ResponseWriter, r *http.Request) {
		next, err := readConfig(r)
		if err != nil {
			fail(w, http.StatusBadRequest, err.Error())
			return
		}
		preview, err := d.Preview(next)
		answer(w, preview, err)
	})
}

func readConfig(r *http.Request) (*config.Config, error) {
	text, err := io.ReadAll(io.LimitReader(r.Body, maxConfigBody))
	if err != nil {
		return nil, fmt.Errorf("read config: %w", err)
	}
	return config.Parse(cmp.Or(r.URL.Query().Get("name"), "the request's body"), text)
}

// Preview asks what a config would do, and changes nothing. Errors call the config name.
func (c *Client) Preview(ctx context.Context, name string, file io.Reader) (report.Preview, error) {
	text, err := io.ReadAll(io.LimitReader(file, maxConfigBody))
	if err != nil {
		return report.Preview{}, fmt.Errorf("read config: %w", err)
	}
	return call[report.Preview](ctx, c, http.MethodPost, planPath+"?"+url.Values{"name": {name}}.Encode(), bytes.NewReader(text))
}
