package main

// The experiment on broken connections. Package bench/consistency does the measuring.

import (
	"context"
	"fmt"
	"os/exec"
	"strconv"

	"golang.org/x/sync/errgroup"
)

const consistencyPlotPath = "docs/reference/consistency.svg"

var (
	// loads are live connections, as multiples of the tables' capacity.
	loads     = []float64{0.1, 0.3, 1, 1.1, 1.25, 1.5, 2, 2.5, 3, 5, 10, 30, 100}
	scenarios = []labelled{{"Drain", "One drain"}, {"Changes", "Repeated changes"}}
	balancers = []labelled{{"weir", "weir"}, {"lru", "LRU table"}, {"hrw", "stateless HRW"}}
)

// A labelled pairs a name in the benchmark's output with the one that readers see.
type labelled struct{ name, label string }

func brokenSeries(scenario, balancer labelled, load float64) string {
	return fmt.Sprintf("broken %s %s %g", scenario.name, balancer.name, load)
}

// consistency runs the scenarios side by side, and each once, because nothing is timed.
func (s *session) consistency(ctx context.Context) error {
	for _, load := range loads {
		var running errgroup.Group
		outputs := make([]string, len(scenarios))
		for i, scenario := range scenarios {
			running.Go(func() (err error) {
				outputs[i], err = output(exec.CommandContext(ctx, tools+"consistency.test", "-test.run=^$",
					"-test.bench=^Benchmark"+scenario.name+"$", "-test.benchtime=1x", fmt.Sprintf("-load=%g", load)))
				return err
			})
		}
		if err := running.Wait(); err != nil {
			return err
		}
		for i, scenario := range scenarios {
			for _, balancer := range balancers {
				percent, err := find(outputs[i], goMetric(balancer.name+"-%"))
				if err != nil {
					return err
				}
				s.samples[brokenSeries(scenario, balancer, load)] = []float64{percent}
			}
		}
	}
	fmt.Print("\n", s.brokenTable())
	return nil
}

func (s *session) brokenTable() string {
	header := []string{"Load"}
	for _, scenario := range scenarios {
		header = append(header, scenario.label+": "+balancers[0].label, balancers[1].label, balancers[2].label)
	}
	var lines [][]string
	for _, load := range loads {
		cells := []string{strconv.FormatFloat(load, 'g', -1, 64) + "x"}
		for _, scenario := range scenarios {
			for _, balancer := range balancers {
				cells = append(cells, figure(s.samples[brokenSeries(scenario, balancer, load)][0])+"%")
			}
		}
		lines = append(lines, cells)
	}
	return markdownTable(header, lines)
}

func (s *session) recordConsistency(ctx context.Context) error {
	panels := map[string]map[string][]point{}
	for _, scenario := range scenarios {
		curves := map[string][]point{}
		for _, balancer := range balancers {
			for _, load := range loads {
				curves[balancer.label] = append(curves[balancer.label], point{load, s.samples[brokenSeries(scenario, balancer, load)][0]})
			}
		}
		panels[scenario.label] = curves
	}
	if err := draw(ctx, "plot-consistency", consistencyPlotPath, panels); err != nil {
		return err
	}
	return rewritePage(map[string]string{"consistency": "![Connections broken against load](consistency.svg)\n\n" + s.brokenTable()})
}
