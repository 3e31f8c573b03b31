// Package page is the read-only status page: static files, and the JSON that their script shows.
package page

import (
	"embed"
	"encoding/json"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

//go:embed static
var static embed.FS

// policy lets the page use only its own files. Trusted Types make the browser refuse to parse a string as HTML.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// Options connect the page to a weir.
type Options struct {
	Version string
	// Ready says why the node cannot forward. It must work from the start.
	Ready func() error
	// Complete adds the ports, readiness, reloads, BGP and cluster to a status. It is called only for
	// a reader, because a driver can be slow to count, and only between Record and Stop.
	Complete func(*report.Status)
	Advice   func(reason string) report.DropAdvice
}

// Page serves the latest status that it was given, so that readers cause no walk of the flow tables.
type Page struct {
	options Options
	host    string

	mu      sync.Mutex
	history history
	stopped bool

	// reading lets one reader work at a time, and keeps a slow driver from holding up Record.
	reading   sync.Mutex
	rest      report.Status // what Complete gave
	restTaken time.Time
	missing   []bool // by port: it has missed frames since the look before
}

// New returns a page without history.
func New(o Options) *Page {
	host, _ := os.Hostname() // the page does without
	return &Page{options: o, host: host}
}

// Record adds a status of the dataplane to the history. The caller must not change it afterwards.
func (p *Page) Record(s *report.Status, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.history.add(s, now)
}

// Stop returns once Complete will not be called again.
func (p *Page) Stop() {
	p.reading.Lock()
	defer p.reading.Unlock()
	p.stopped = true
}

// AddRoutes serves the page at the root of mux.
func (p *Page) AddRoutes(mux *http.ServeMux) {
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, "index.html") })
	mux.HandleFunc("GET /page/{file}", func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, r.PathValue("file")) })
	mux.HandleFunc("GET /page/data", func(w http.ResponseWriter, r *http.Request) {
		setHeaders(w)
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(p.view(parseQuery(r.URL.Query()), time.Now())) // the reader has left
	})
}

func serveFile(w http.ResponseWriter, r *http.Request, name string) {
	setHeaders(w)
	http.ServeFileFS(w, r, static, "static/"+name)
}

func setHeaders(w http.ResponseWriter) {
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}

func (p *Page) view(q query, now time.Time) *view {
	p.reading.Lock()
	defer p.reading.Unlock()
	v := &view{Node: p.host, Version: p.options.Version}
	p.mu.Lock()
	running := p.history.latest != nil && !p.stopped
	p.mu.Unlock()
	if running {
		p.refreshRest(now)
	}
	if err := p.options.Ready(); err != nil {
		v.problem(bad, "This node is not ready", err.Error(), "")
	}
	if running {
		p.mu.Lock()
		defer p.mu.Unlock()
		v.addHistory(&p.history, p.options.Advice, now)
		v.addServices(&p.history, q)
		v.addNetwork(&p.rest, p.missing)
	} else if len(v.Problems) == 0 {
		v.problem(bad, "This node is not ready", "weir is starting or stopping", "")
	}
	v.rankProblems()
	return v
}

// refreshRest shares one call of Complete among the readers of a few seconds.
func (p *Page) refreshRest(now time.Time) {
	const reuse, recent = 2 * time.Second, time.Minute
	age := now.Sub(p.restTaken)
	if age < reuse {
		return
	}
	before := p.rest.Ports
	p.rest, p.restTaken = report.Status{}, now
	p.options.Complete(&p.rest)
	p.missing = make([]bool, len(p.rest.Ports))
	for i := range min(len(before), len(p.missing)) {
		p.missing[i] = age < recent && p.rest.Ports[i].Missed > before[i].Missed
	}
}
