package report

import (
	"fmt"
	"slices"
	"strings"
)

// A RiskLevel says what a change of weights could break, because the tables have forgotten it.
type RiskLevel string

// The levels. A minor risk is to handshakes, closed flows, junk and persistence, and a serious one to connections.
const (
	NoRisk      RiskLevel = "none"
	MinorRisk   RiskLevel = "minor"
	SeriousRisk RiskLevel = "serious"
)

// Severity is 0, 1 or 2.
func (l RiskLevel) Severity() int { return slices.Index([]RiskLevel{MinorRisk, SeriousRisk}, l) + 1 }

// Risk says whether a change of weights could break flows now.
type Risk struct {
	Level RiskLevel `json:"level"`
	// Services has those at that level.
	Services []string `json:"services,omitempty"`
	Message  string   `json:"message"`
	Fix      string   `json:"fix,omitempty"`
}

func (r Risk) String() string {
	if r.Fix == "" {
		return r.Message
	}
	return r.Message + "; " + r.Fix
}

// Risk is the level of the service's worst kind in AtRisk.
func (f *ServiceFlows) Risk() RiskLevel {
	switch {
	case slices.Contains(f.AtRisk, "conversation"), slices.Contains(f.AtRisk, "silent"):
		return SeriousRisk
	case len(f.AtRisk) > 0:
		return MinorRisk
	}
	return NoRisk
}

// RiskOf judges a change to the services that changes accepts.
func (s *Status) RiskOf(changes func(*Service) bool) Risk {
	r := Risk{Level: NoRisk, Message: "a change of weights now breaks no connection"}
	var worst []*Service
	for i := range s.Services {
		service := &s.Services[i]
		level := service.Flows.Risk()
		if level == NoRisk || level.Severity() < r.Level.Severity() || !changes(service) {
			continue
		}
		if level != r.Level {
			r.Level, r.Services, worst = level, nil, nil
		}
		r.Services, worst = append(r.Services, service.Name), append(worst, service)
	}
	switch r.Level {
	case SeriousRisk:
		r.Message = fmt.Sprintf("a change may break connections of %s that the tables had no room for", SomeOf(r.Services))
		r.Fix = s.RoomFor(worst[0])
	case MinorRisk:
		r.Message = fmt.Sprintf("a change keeps established connections, but may move %s flows of %s", kindsAtRisk(worst), SomeOf(r.Services))
		if r.Fix = "unless this is a flood, raise flows.recent"; s.isCrowded(worst[0]) {
			r.Fix = "unless this is a flood, " + s.RoomFor(worst[0])
		}
	}
	return r
}

// nearlyFull allows for the entries that have expired since the last eviction.
func nearlyFull(used, limit uint64) bool { return limit > 0 && used >= limit-limit/10 }

func (f *ServiceFlows) isAtLimit() bool { return nearlyFull(f.Established.Total(), f.MaxFlows) }

func (s *Status) isCrowded(service *Service) bool {
	return service.Flows.isAtLimit() || nearlyFull(s.Flows.Established, s.Flows.Capacity)
}

// RoomFor says how to make room for a service whose flows are evicted.
func (s *Status) RoomFor(service *Service) string {
	if service.Flows.isAtLimit() {
		return "raise max_flows of " + service.Name
	}
	if !s.isCrowded(service) {
		return "raise flows.capacity and flows.recent"
	}
	largest := service
	for i := range s.Services {
		if other := &s.Services[i]; other.Flows.Established.Total() > largest.Flows.Established.Total() {
			largest = other
		}
	}
	switch {
	case largest.Protocol == "udp":
		return fmt.Sprintf("raise flows.capacity, or give %s affinity: packet if its datagrams are independent", largest.Name)
	case largest != service:
		return fmt.Sprintf("raise flows.capacity, or limit %s with max_flows", largest.Name)
	}
	return "raise flows.capacity"
}

func kindsAtRisk(services []*Service) string {
	var kinds []string
	for _, kind := range Kinds {
		if slices.ContainsFunc(services, func(s *Service) bool { return slices.Contains(s.Flows.AtRisk, kind) }) {
			kinds = append(kinds, strings.NewReplacer("_", "-", "client", "persistent clients' new").Replace(kind))
		}
	}
	return list(kinds)
}

// SomeOf keeps a sentence short, however many names there are.
func SomeOf(names []string) string {
	const shown = 3
	if len(names) > shown+1 {
		names = append(names[:shown:shown], fmt.Sprintf("%d more", len(names)-shown))
	}
	return list(names)
}

func list(words []string) string {
	if last := len(words) - 1; last > 0 {
		return strings.Join(words[:last], ", ") + " and " + words[last]
	}
	return strings.Join(words, "")
}
