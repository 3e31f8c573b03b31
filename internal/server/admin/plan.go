package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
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

// maxFilesBody allows for base64 and the names.
const maxFilesBody = 2 * maxConfigBody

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

// readConfig applies this process's variables, as a reload would. The body is the config's text or, with
// ?files=true, a JSON list of the config and the files that it includes.
func readConfig(r *http.Request) (*config.Config, error) {
	if r.URL.Query().Get("files") == "true" {
		var files []config.File
		if err := json.NewDecoder(io.LimitReader(r.Body, maxFilesBody)).Decode(&files); err != nil || len(files) == 0 {
			return nil, errors.New(`the body must list the config and then its included files, as in [{"name": "weir.yaml", "data": "BASE64"}]`)
		}
		return config.ParseFiles(files[0], files[1:])
	}
	text, err := io.ReadAll(io.LimitReader(r.Body, maxConfigBody))
	if err != nil {
		return nil, fmt.Errorf("read config: %w", err)
	}
	return config.ParseFiles(config.File{Name: cmp.Or(r.URL.Query().Get("name"), "the request's body"), Data: text}, nil)
}

// Preview asks what a config would do, and changes nothing. It takes what config.ReadFiles returns.
func (c *Client) Preview(ctx context.Context, main config.File, included []config.File) (report.Preview, error) {
	query, body := url.Values{"name": {main.Name}}, main.Data
	if included != nil { // a weir of an earlier release takes only the text
		var err error
		if body, err = json.Marshal(append([]config.File{main}, included...)); err != nil {
			return report.Preview{}, err
		}
		query = url.Values{"files": {"true"}}
	}
	return call[report.Preview](ctx, c, http.MethodPost, planPath+"?"+query.Encode(), bytes.NewReader(body))
}
