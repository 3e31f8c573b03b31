package metrics

import "github.com/weir-lb/weir/internal/report"

// detailedServices bounds the services with a series for each kind of flow, which is up to 18 each.
const detailedServices = 100

// tables adds what the flow tables hold, for the node and for its busiest services.
func (s *scrapeBuffer) tables(status *report.Status) {
	var recent, established [len(report.Kinds)]uint64
	var overflow uint64
	for i := range status.Services {
		f := &status.Services[i].Flows
		for k := range report.Kinds {
			recent[k] += f.Recent.List()[k]
			established[k] += f.Established.List()[k]
		}
		overflow += f.Overflow
	}
	for k, kind := range report.Kinds {
		const name, help = "weir_table_kind_flows", "Entries in the table, by kind of flow."
		s.row("kind", kind, "table", "recent").count(name, recent[k], help)
		s.row("kind", kind, "table", "established").count(name, established[k], help)
	}
	r := s.row()
	r.count("weir_overflow_flows", overflow, "Live flows that are only in an overflow table.")
	r.count("weir_overflow_lookups_total", status.Lookups.Overflow, "Packets whose backend an overflow table named.")
	r.count("weir_old_weights_lookups_total", status.Lookups.OldWeights, "Packets placed by earlier weights.")
	r.add("weir_change_risk", float64(status.ChangeRisk.Level.Severity()), "What a change of weights could break: 0 nothing, 1 no established connection, 2 connections.")
	busiest, _ := report.Busiest(status.Services, detailedServices)
	for _, service := range busiest {
		s.serviceTables(service.Name, &service.Flows)
	}
}

func (s *scrapeBuffer) serviceTables(service string, f *report.ServiceFlows) {
	for k, kind := range report.Kinds {
		level := func(table string, n uint64) {
			if n > 0 {
				s.row("kind", kind, "service", service, "table", table).count("weir_service_table_flows", n, "The service's entries in the table.")
			}
		}
		level("recent", f.Recent.List()[k])
		level("established", f.Established.List()[k])
		level("fullnat", f.FullNAT.List()[k])
		if n := f.Evicted.List()[k]; n > 0 {
			s.row("kind", kind, "service", service).count("weir_service_evicted_flows_total", n, "The service's entries that went to an overflow table.")
		}
	}
	r := s.row("service", service)
	if f.MaxFlows > 0 {
		r.count("weir_service_max_flows", f.MaxFlows, "The service's max_flows.")
	}
	if level := f.Risk(); level != report.NoRisk {
		r.add("weir_service_change_risk", float64(level.Severity()), "As weir_change_risk, for one service.")
	}
}
