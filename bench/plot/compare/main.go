// Command compare draws the output of `weir plan --compare --json` into the named file.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"image/color"
	"os"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
)

// series are the bars of each service, in order.
var series = []string{"minimum", "weighted_hrw", "carp", "maglev", "ring", "hash_threshold", "modulo"}

type service struct {
	Name    string
	Minimum float64
	Compare map[string]float64
}

func main() {
	if err := draw(); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func draw() error {
	var plan struct{ Services []service }
	if len(os.Args) != 2 {
		return errors.New("usage: weir plan OLD NEW --compare --json | compare FILE.svg")
	}
	if err := json.NewDecoder(os.Stdin).Decode(&plan); err != nil {
		return err
	}
	var names []string
	percents := map[string]plotter.Values{}
	for _, s := range plan.Services {
		if s.Compare == nil {
			return errors.New("the plan was made without --compare")
		}
		names, s.Compare["minimum"] = append(names, s.Name), s.Minimum
		for name, moved := range s.Compare {
			percents[name] = append(percents[name], 100*moved)
		}
	}
	p := plot.New()
	p.Y.Label.Text = "% of new flows moved"
	// Names follow their swatches, so that a viewer's wider font overlaps nothing.
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs, p.Legend.Padding = true, true, 15*vg.Centimeter, 3
	colors := append([]color.Color{color.Black}, plotutil.DarkColors...)
	for i, name := range series {
		bars, err := plotter.NewBarChart(percents[name], 11)
		if err != nil {
			return err
		}
		bars.Color, bars.LineStyle.Width, bars.Offset = colors[i], 0, vg.Length(12*(i-len(series)/2))
		p.Add(bars)
		p.Legend.Add(name, bars)
	}
	p.NominalX(names...)
	p.X.Min, p.X.Max = -0.5, float64(len(names))+0.8 // with room for the legend
	p.Y.Max = 104
	p.Y.Tick.Marker = plot.ConstantTicks{{Label: "0"}, {Value: 20, Label: "20"}, {Value: 50, Label: "50"}, {Value: 80, Label: "80"}, {Value: 100, Label: "100"}}
	return p.Save(23*vg.Centimeter, 9*vg.Centimeter, os.Args[1])
}
