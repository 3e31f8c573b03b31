package backends

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/weir-lb/weir/config"
)

// ErrNotFound is wrapped by the errors for a service or backend that is not in the config.
var ErrNotFound = errors.New("there is no")

// Find returns the positions of a service and of one of its backends.
func (s *Snapshot) Find(service, backend string) (int, int, error) {
	services := s.Config.Services
	i, err := FindService(s.Config, service)
	if err != nil {
		return 0, 0, err
	}
	j, hint := find(services[i].Backends, backend, func(b *config.Backend) string { return b.Name })
	if j < 0 {
		return 0, 0, fmt.Errorf("%w backend %q in service %q; %s", ErrNotFound, backend, service, hint)
	}
	return i, j, nil
}

// FindService returns the position of a service.
func FindService(cfg *config.Config, name string) (int, error) {
	i, hint := find(cfg.Services, name, func(s *config.Service) string { return s.Name })
	if i < 0 {
		return 0, fmt.Errorf("%w service %q; %s", ErrNotFound, name, hint)
	}
	return i, nil
}

// find returns the position of the named item, or -1 and a hint.
func find[T any](items []T, name string, nameOf func(*T) string) (int, string) {
	for i := range items {
		if nameOf(&items[i]) == name {
			return i, ""
		}
	}
	choices := make([]string, len(items))
	for i := range items {
		choices[i] = nameOf(&items[i])
	}
	return -1, suggest(name, choices)
}

// suggest names the choices that are nearest to name.
func suggest(name string, choices []string) string {
	const shown, compared = 3, 64
	if len(choices) == 0 {
		return "the config has none"
	}
	fold := func(s string) string { return strings.ToLower(s[:min(len(s), compared)]) }
	distance := make(map[string]int, len(choices))
	for _, c := range choices {
		distance[c] = levenshtein.ComputeDistance(fold(name), fold(c))
	}
	slices.SortStableFunc(choices, func(a, b string) int { return cmp.Compare(distance[a], distance[b]) })
	least := distance[choices[0]]
	near := least < min(len(name), 3)
	var quoted []string
	for _, c := range choices[:min(len(choices), shown)] {
		if !near || distance[c] == least {
			quoted = append(quoted, strconv.Quote(c))
		}
	}
	switch {
	case near:
		return "did you mean " + strings.Join(quoted, " or ") + "?"
	case len(choices) > shown:
		return fmt.Sprintf("expected one of %s and %d more that weir status lists", strings.Join(quoted, ", "), len(choices)-shown)
	}
	return "expected one of " + strings.Join(quoted, ", ")
}

type names struct{ service, backend string }

func positionsByName(pools []*pool) map[names]position {
	positions := map[names]position{}
	for i, p := range pools {
		for j := range p.members {
			positions[names{p.config.Name, p.config.Backends[j].Name}] = position{i, j}
		}
	}
	return positions
}
