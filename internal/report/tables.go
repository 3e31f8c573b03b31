package report

import (
	"cmp"
	"slices"
)

// Kinds names the kinds of flow, in the order of FlowKinds.List.
var Kinds = [...]string{"half_open", "closed", "unconfirmed", "silent", "conversation", "client"}

// List gives the counts in the order of Kinds.
func (k FlowKinds) List() [len(Kinds)]uint64 {
	return [...]uint64{k.HalfOpen, k.Closed, k.Unconfirmed, k.Silent, k.Conversation, k.Client}
}

// Total adds up all kinds.
func (k FlowKinds) Total() (sum uint64) {
	for _, n := range k.List() {
		sum += n
	}
	return sum
}

func (f *ServiceFlows) entries() uint64 {
	return f.Recent.Total() + f.Established.Total() + f.FullNAT.Total() + f.Overflow
}

// Busiest returns at most n of the services that have used the flow tables, and counts the rest of
// them. Those at risk come first, and then those with the most entries.
func Busiest(services []Service, n int) (busiest []*Service, omitted int) {
	for i := range services {
		if f := &services[i].Flows; f.entries()+f.Evicted.Total() > 0 {
			busiest = append(busiest, &services[i])
		}
	}
	slices.SortStableFunc(busiest, func(a, b *Service) int {
		return cmp.Or(cmp.Compare(b.Flows.Risk().Severity(), a.Flows.Risk().Severity()), cmp.Compare(b.Flows.entries(), a.Flows.entries()))
	})
	n = min(n, len(busiest))
	return busiest[:n], len(busiest) - n
}
