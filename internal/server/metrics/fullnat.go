package metrics

import "github.com/weir-lb/weir/internal/report"

func (s *scrapeBuffer) fullNAT(status *report.Status) {
	if t := status.FullNAT; t != nil {
		s.table("fullnat", t.Connections, t.Capacity)
	}
	for i := range status.Services {
		if p := status.Services[i].SourcePorts; p != nil {
			r := s.row("service", status.Services[i].Name)
			r.count("weir_service_source_ports_used", p.Used, "Source ports in use towards the service's fullest backend.")
			r.count("weir_service_source_ports_capacity", p.Capacity, "Source ports that the service has for each backend.")
		}
	}
}
