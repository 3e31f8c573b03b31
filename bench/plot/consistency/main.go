// Command consistency draws connections broken against load into the named file. Its input is a
// JSON object of panels, each an object of lists of points.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "consistency:", err)
		os.Exit(1)
	}
}

func run() error {
	if len(os.Args) != 2 {
		return errors.New("usage: consistency FILE.svg <PANELS.json")
	}
	var panels map[string]map[string]plotter.XYs
	if err := json.NewDecoder(os.Stdin).Decode(&panels); err != nil {
		return err
	}
	canvas, err := draw.NewFormattedCanvas(24*vg.Centimeter, 10*vg.Centimeter, strings.TrimPrefix(filepath.Ext(os.Args[1]), "."))
	if err != nil {
		return err
	}
	tiles := draw.Tiles{Rows: 1, Cols: len(panels), PadTop: 4, PadBottom: 4, PadLeft: 4}
	for i, title := range slices.Sorted(maps.Keys(panels)) {
		p, err := panel(title, panels[title])
		if err != nil {
			return err
		}
		p.Draw(tiles.At(draw.New(canvas), i, 0))
	}
	file, err := os.Create(os.Args[1])
	if err != nil {
		return err
	}
	_, err = canvas.WriteTo(file)
	return errors.Join(err, file.Close())
}

func panel(title string, curves map[string]plotter.XYs) (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, "live connections / flows.capacity", "% of connections broken"
	p.X.Scale, p.Legend.Top, p.Legend.Left = plot.LogScale{}, true, true
	p.Legend.Padding = 2
	var ticks plot.ConstantTicks
	for _, load := range []float64{0.1, 0.3, 1, 3, 10, 30, 100} {
		ticks = append(ticks, plot.Tick{Value: load, Label: fmt.Sprint(load)})
	}
	p.X.Tick.Marker = ticks
	p.Add(plotter.NewGrid())
	for i, name := range slices.Sorted(maps.Keys(curves)) {
		line, points, err := plotter.NewLinePoints(curves[name])
		if err != nil {
			return nil, err
		}
		line.Color, line.Width = plotutil.DarkColors[i%len(plotutil.DarkColors)], 1.5
		points.Color, points.Shape = line.Color, plotutil.Shape(i)
		p.Add(line, points)
		p.Legend.Add(name, line, points)
	}
	p.Y.Min, p.Y.Max = 0, 1.35*p.Y.Max // room for the legend
	p.X.Max *= 1.4                     // and for the last label
	var percents plot.ConstantTicks
	for percent := 0.0; percent <= p.Y.Max; percent += 5 {
		percents = append(percents, plot.Tick{Value: percent, Label: fmt.Sprint(percent)})
	}
	p.Y.Tick.Marker = percents
	return p, nil
}
