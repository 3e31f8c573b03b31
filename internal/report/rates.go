package report

// Growth is how much a counter has grown. One that fell is taken to have restarted from zero.
func Growth(before, after uint64) uint64 {
	if after < before {
		return after
	}
	return after - before
}

// Part is n as a fraction of whole, and 0 if both are 0.
func Part(n, whole uint64) float64 { return float64(n) / float64(max(whole, 1)) }

// LoadSince is the part of the time that the lcore was busy, from 0 to 1.
func (l Lcore) LoadSince(before Lcore, seconds float64) float64 {
	return min(max(l.BusySeconds-before.BusySeconds, 0)/seconds, 1)
}
