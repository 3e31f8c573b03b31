package report

// FullNAT describes the table of fullnat connections.
type FullNAT struct {
	// Connections includes those that only hold a port.
	Connections uint64 `json:"connections"`
	Capacity    uint64 `json:"capacity"`
}

// SourcePorts is how many of a fullnat service's ports are taken, towards the backend that has the fewest left.
type SourcePorts struct {
	Backend string `json:"backend"`
	// Used leaves out those that a new connection may take over, such as the ports of half-open ones.
	Used     uint64 `json:"used"`
	Capacity uint64 `json:"capacity"`
}

// Fill is from 0 to 1.
func (p *SourcePorts) Fill() float64 { return float64(p.Used) / float64(max(p.Capacity, 1)) }

// Scarce reports whether it is time to add a source. Ports are drawn at random, so connections begin to fail before the last is taken.
func (p *SourcePorts) Scarce() bool { return p.Fill() >= 0.8 }
