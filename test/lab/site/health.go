package site

import (
	"fmt"
	"slices"
	"strings"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

// Reload gives weir a new config.
func (s *Site) Reload(config string) {
	s.t.Helper()
	s.Check(s.Weir.Reload(s.t.Context(), config))
}

// AwaitCauses takes a text for each backend of each service. It waits until those with an empty one are up,
// and the others are down with that text in their cause.
func (s *Site) AwaitCauses(want ...string) {
	s.t.Helper()
	s.Check(lab.Await(s.t.Context(), fmt.Sprintf("the causes %q", want), func() (bool, error) {
		var all []report.Backend
		for _, service := range s.Status().Services {
			all = append(all, service.Backends...)
		}
		return slices.EqualFunc(all, want, func(b report.Backend, cause string) bool {
			return cause == "" && b.Health == "up" || cause != "" && b.Health == "down" && strings.Contains(b.Cause, cause)
		}), nil
	}))
}
