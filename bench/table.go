package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

// A row compares a series with its baseline's, if it has one.
type row struct {
	title          string
	unit           unit
	weir, baseline string
	target         target
}

// A unit is how a series is shown. Series of times hold nanoseconds.
type unit struct {
	name    string
	convert func(float64) float64
}

func plain(name string) unit { return unit{name, func(v float64) float64 { return v }} }

var (
	nanoseconds      = plain("ns")
	milliseconds     = unit{"ms", func(ns float64) float64 { return ns / 1e6 }}
	mpps             = unit{"Mpps", func(ns float64) float64 { return 1e3 / ns }}
	millionPerSecond = unit{"M/s", mpps.convert}
)

// A target judges the medians, in the row's unit. The zero value is no target.
type target struct {
	text string
	met  func(weir, baseline float64) bool
}

func ratioAtLeast(r float64) target {
	return target{fmt.Sprintf("≥ %gx", r), func(w, b float64) bool { return w >= r*b }}
}

func ratioAtMost(r float64) target {
	return target{fmt.Sprintf("≤ %gx", r), func(w, b float64) bool { return w <= r*b }}
}

func atMost(limit float64) target {
	return target{fmt.Sprintf("≤ %g", limit), func(w, _ float64) bool { return w <= limit }}
}

func under(limit float64) target {
	return target{fmt.Sprintf("< %g", limit), func(w, _ float64) bool { return w < limit }}
}

var twicePlusFive = target{"≤ 2x + 5", func(w, b float64) bool { return w <= 2*b+5 }}

func median(samples []float64) float64 {
	s := slices.Sorted(slices.Values(samples))
	return (s[(len(s)-1)/2] + s[len(s)/2]) / 2
}

// figure keeps three significant digits, and never has an exponent.
func figure(v float64) string {
	if v == math.Trunc(v) {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'f', max(0, 2-int(math.Floor(math.Log10(math.Abs(v))))), 64)
}

func short(n int) string {
	if n >= 1e6 {
		return fmt.Sprintf("%dM", n/1e6)
	}
	return fmt.Sprintf("%dk", n/1e3)
}

// summary is the median, and text that also has the least and the greatest sample.
func (u unit) summary(samples []float64) (float64, string) {
	var values []float64
	for _, v := range samples {
		values = append(values, u.convert(v))
	}
	middle := median(values)
	text := figure(middle) + " " + u.name
	if len(values) > 1 {
		text += fmt.Sprintf(" (%s–%s)", figure(slices.Min(values)), figure(slices.Max(values)))
	}
	return middle, text
}

// pairedRatio is the median of the ratios of samples that were taken in turn. A shared host changes its
// speed from second to second, and the ratio of two medians may compare a fast spell with a slow one.
func (u unit) pairedRatio(weir, baseline []float64) float64 {
	var ratios []float64
	for i := range min(len(weir), len(baseline)) {
		ratios = append(ratios, u.convert(weir[i])/u.convert(baseline[i]))
	}
	return median(ratios)
}

var header = []string{"Measure", "weir", "Beside", "Ratio", "Target", "Result"}

// cells returns the row's table cells. failure is its experiment's error, if any.
func (r row) cells(samples map[string][]float64, failure error) []string {
	if missing, ok := errors.AsType[noBuildError](failure); ok {
		return []string{r.title, "", "", "", r.target.text, missing.Error()}
	}
	if failure != nil {
		return []string{r.title, "", "", "", r.target.text, "failed to run"}
	}
	if len(samples[r.weir]) == 0 {
		return []string{r.title, "", "", "", r.target.text, "this CPU cannot run it"}
	}
	weir, weirText := r.unit.summary(samples[r.weir])
	var baseline float64
	var baselineText, ratio, result string
	if r.baseline != "" {
		if baseline, baselineText = r.unit.summary(samples[r.baseline]); baseline != 0 {
			weir = baseline * r.unit.pairedRatio(samples[r.weir], samples[r.baseline])
			ratio = fmt.Sprintf("%.2fx", weir/baseline)
		}
	}
	if r.target.met != nil {
		if result = "missed"; r.target.met(weir, baseline) {
			result = "met"
		}
	}
	return []string{r.title, weirText, baselineText, ratio, r.target.text, result}
}

func terminalTable(lines [][]string) string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, cells := range slices.Insert(slices.Clone(lines), 0, header) {
		fmt.Fprintln(w, strings.ReplaceAll(strings.Join(cells, "\t"), "`", ""))
	}
	_ = w.Flush() // a Builder does not fail
	return text.String()
}

func markdownTable(header []string, lines [][]string) string {
	var text strings.Builder
	for _, cells := range slices.Concat([][]string{header, slices.Repeat([]string{"---"}, len(header))}, lines) {
		fmt.Fprintf(&text, "| %s |\n", strings.Join(cells, " | "))
	}
	return text.String()
}
