package backends

// A Standing is what is known of a backend beyond the config, in a form that outlasts a restart.
type Standing struct {
	Service, Backend string
	// Override replaces the config's weight, unless it is nil.
	Override *float64
	// Health is Up or Down, or empty if no check has decided.
	Health State
}

// Standings lists the backends that have an override or a check's verdict.
func (s *Snapshot) Standings() []Standing { return nil }
