package lab

// Weights maps backend names to weights. A backend that is absent is not in the service.
type Weights map[string]float64

// Share is the fraction of new flows that the weights give to a backend.
func (w Weights) Share(name string) float64 {
	var total float64
	for _, weight := range w {
		total += weight
	}
	return w[name] / total
}

// MinimumMoved is the least fraction of new flows that any algorithm must move to reach next's shares.
func (w Weights) MinimumMoved(next Weights) (fraction float64) {
	for name := range next {
		fraction += max(0, next.Share(name)-w.Share(name))
	}
	return fraction
}

// Count is the number of flows on a backend.
func (p Placement) Count(name string) (n int) {
	for _, backend := range p {
		if backend == name {
			n++
		}
	}
	return n
}

// Share is the fraction of flows on a backend.
func (p Placement) Share(name string) float64 { return float64(p.Count(name)) / float64(len(p)) }

// Moved compares two placements of the same flows. It returns the fraction that moved,
// and the number of strays: those that moved neither to nor from the changed backend.
func (p Placement) Moved(next Placement, changed string) (fraction float64, strays int) {
	moved := 0
	for i, from := range p {
		if to := next[i]; to != from {
			moved++
			if from != changed && to != changed {
				strays++
			}
		}
	}
	return float64(moved) / float64(len(p)), strays
}
