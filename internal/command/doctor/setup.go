package doctor

import "github.com/weir-lb/weir/internal/host/hostnet"

// setup reports what the start would say of the host's network.
func (e *checker) setup() {
	flaws, err := hostnet.FindFlaws(&e.config)
	if err != nil {
		e.addFinding("network", warn, err.Error(), "run doctor where it may open a netlink socket")
	}
	for _, f := range flaws {
		level := warn
		if f.Fatal {
			level = fail
		}
		e.addFinding("network", level, f.Cause, f.Fix)
	}
}
