// Command plot draws the curves on its input, a JSON object of lists of points, into the named file.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
)

func main() {
	if err := draw(); err != nil {
		fmt.Fprintln(os.Stderr, "plot:", err)
		os.Exit(1)
	}
}

func draw() error {
	if len(os.Args) != 2 {
		return errors.New("usage: plot FILE.svg <CURVES.json")
	}
	var curves map[string]plotter.XYs
	if err := json.NewDecoder(os.Stdin).Decode(&curves); err != nil {
		return err
	}
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = "flows", "ns per packet"
	p.X.Scale, p.Legend.Top, p.Legend.Left = plot.LogScale{}, true, true
	p.X.Tick.Marker = plot.ConstantTicks{
		{Value: 1e4, Label: "10k"}, {Value: 1e5, Label: "100k"}, {Value: 1e6, Label: "1M"}, {Value: 8e6, Label: "8M"}, {Value: 32e6, Label: "32M"},
	}
	p.Add(plotter.NewGrid())
	for i, name := range slices.Sorted(maps.Keys(curves)) {
		line, points, err := plotter.NewLinePoints(curves[name])
		if err != nil {
			return err
		}
		line.Color, line.Width = plotutil.DarkColors[i%len(plotutil.DarkColors)], 1.5
		points.Color, points.Shape = line.Color, plotutil.Shape(i)
		p.Add(line, points)
		p.Legend.Add(name, line, points)
	}
	p.Y.Min, p.Y.Max = 0, 1.1*p.Y.Max
	p.X.Max *= 1.2 // room for the last label
	return p.Save(18*vg.Centimeter, 10*vg.Centimeter, os.Args[1])
}
