package metrics

import (
	"testing"

	"github.com/weir-lb/weir/internal/report"
)

func TestSourcePortsShowBeforeTheyRunOut(t *testing.T) {
	web := service("web", 1, "80", 7)
	web.SourcePorts = &report.SourcePorts{Used: 60000, Capacity: 64512}
	s := listen(t)
	s.Serve(t.Context(), func() report.Status { return report.Status{Services: []report.Service{web}} }, alive)
	expect(t, s, "GET", "/metrics", 200, `weir_service_source_ports_used{service="web"} 60000`)
	expect(t, s, "GET", "/metrics", 200, `weir_service_source_ports_capacity{service="web"} 64512`)
}
