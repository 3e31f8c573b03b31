package render

import (
	"fmt"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
)

func TestManyServicesStayShortAndTheWorstComesFirst(t *testing.T) {
	s := report.Status{Flows: report.Flows{Established: 100, Capacity: 1000}}
	for i := range 4096 {
		s.Services = append(s.Services, report.Service{Name: fmt.Sprint("s", i), Flows: report.ServiceFlows{
			Recent: report.FlowKinds{HalfOpen: 50}, AtRisk: []string{"half_open"},
		}})
	}
	shows := func(wants ...string) {
		t.Helper()
		var out strings.Builder
		writeRisk(&out, s.RiskOf(func(*report.Service) bool { return true }))
		writeTables(&out, s.Services)
		for _, want := range wants {
			if !strings.Contains(strings.Join(strings.Fields(out.String()), " "), want) || out.Len() > 2000 {
				t.Errorf("want %q in a few lines, got\n%s", want, &out)
			}
		}
	}
	shows("note:", "half-open flows of s0, s1, s2 and 4093 more", "raise flows.recent", "and 4088 more services")
	s.Services[4000].Flows = report.ServiceFlows{Established: report.FlowKinds{Silent: 10}, MaxFlows: 10, AtRisk: []string{"silent"}}
	shows("AT RISK", "connections of s4000 that", "raise max_flows of s4000", "CLIENT s4000 established 0 0 0 10 0 0 10 of max_flows 10")
}
