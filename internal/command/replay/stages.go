package replay

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/weir-lb/weir/config"
)

// A stage is a config and the number of packets after which it takes over.
type stage struct {
	Reload
	config *config.Config
}

// loadStages reads every config. The first stage is the one to start with.
func loadStages(o Options) ([]stage, error) {
	stages := []stage{{Reload: Reload{Config: o.Config}}}
	for _, r := range o.Reloads {
		stages = append(stages, stage{Reload: r})
	}
	slices.SortStableFunc(stages, func(a, b stage) int { return cmp.Compare(a.After, b.After) })
	for i := range stages {
		s := &stages[i]
		var err error
		if s.config, err = config.Load(s.Config); err != nil {
			return nil, err
		}
		if keys := stages[0].config.NeedsRestart(s.config); len(keys) > 0 {
			return nil, s.failed(fmt.Errorf("a reload cannot change %s; keep what %q has", strings.Join(keys, ", "), o.Config))
		}
		for j := range s.config.Services {
			s.config.Services[j].Health = config.Health{} // unchecked backends count as healthy
		}
	}
	return stages, nil
}

func (r Reload) failed(err error) error {
	return fmt.Errorf("--reload %d=%q: %w", r.After, r.Config, err)
}

// checkOutput refuses an output that is one of the inputs, under whatever name.
func checkOutput(o Options) error {
	out, err := os.Stat(o.Out)
	if err != nil || !out.Mode().IsRegular() {
		return nil // nothing to lose; creating it reports any fault
	}
	inputs := []string{o.In, o.Config}
	if o.In == stdin {
		inputs[0] = "/dev/stdin"
	}
	for _, r := range o.Reloads {
		inputs = append(inputs, r.Config)
	}
	for _, path := range inputs {
		if in, err := os.Stat(path); err == nil && os.SameFile(in, out) {
			return fmt.Errorf("--out %q would overwrite the input %q; choose another file", o.Out, path)
		}
	}
	return nil
}
