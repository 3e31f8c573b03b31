package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"slices"
	"strings"
)

const (
	pagePath = "docs/reference/performance.md"
	plotPath = "docs/reference/performance.svg"
)

func (s *session) recordCurve(ctx context.Context, lines [][]string) error {
	if err := s.plot(ctx); err != nil {
		return err
	}
	return rewritePage(map[string]string{
		"plot": "![Cost per packet against the number of flows](performance.svg)\n\n" + markdownTable(header[:4], firstColumns(lines, 4)),
	})
}

// recordPart replaces the rows of some experiments, and notes when and where they ran.
func (s *session) recordPart(measured []experiment) error {
	page, err := os.ReadFile(pagePath)
	if err != nil {
		return err
	}
	return rewritePage(s.merge(string(page), measured))
}

func (s *session) merge(page string, measured []experiment) map[string]string {
	results, hardware := markedRows(page, "results"), markedRows(page, "hardware")
	for _, e := range measured {
		for _, r := range e.rows {
			results = putRow(results, r.cells(s.samples, nil))
		}
		hardware = putRow(hardware, []string{"Run of `" + e.name + "`", s.when() + ", " + cpuModel()})
	}
	for _, cells := range s.versions {
		hardware = putRow(hardware, cells)
	}
	// This puts new rows in their place, and leaves out those that no experiment has any more.
	var ordered [][]string
	for _, e := range experiments {
		for _, r := range e.rows {
			if i := findRow(results, r.title); i >= 0 {
				ordered = append(ordered, results[i])
			}
		}
	}
	parts := map[string]string{"results": markdownTable(header, ordered), "hardware": markdownTable(hardwareHeader, hardware)}
	if table := sizing(s.samples); table != noSizing {
		parts["sizing"] = table
	}
	return parts
}

// markedRows reads back a table that markdownTable wrote, without its header.
func markedRows(page, name string) (lines [][]string) {
	_, rest, _ := strings.Cut(page, "<!-- begin "+name+" -->")
	table, _, _ := strings.Cut(rest, "<!-- end ")
	for line := range strings.Lines(table) {
		if cells, ok := strings.CutPrefix(strings.TrimSpace(line), "| "); ok {
			lines = append(lines, strings.Split(strings.TrimSuffix(cells, " |"), " | "))
		}
	}
	return lines[min(2, len(lines)):]
}

func findRow(lines [][]string, title string) int {
	return slices.IndexFunc(lines, func(cells []string) bool { return cells[0] == title })
}

// putRow replaces the row with the same first cell, or adds one.
func putRow(lines [][]string, cells []string) [][]string {
	if i := findRow(lines, cells[0]); i >= 0 {
		return slices.Replace(lines, i, i+1, cells)
	}
	return append(lines, cells)
}

func firstColumns(lines [][]string, n int) (cut [][]string) {
	for _, cells := range lines {
		cut = append(cut, cells[:n])
	}
	return cut
}

// rewritePage replaces marked parts of the page.
func rewritePage(parts map[string]string) error {
	old, err := os.ReadFile(pagePath)
	if err != nil {
		return err
	}
	page := string(old)
	for name, text := range parts {
		if page, err = replaceMarked(page, name, text); err != nil {
			return err
		}
	}
	return os.WriteFile(pagePath, []byte(page), 0o644)
}

func replaceMarked(page, name, text string) (string, error) {
	begin, end := "<!-- begin "+name+" -->\n", "<!-- end "+name+" -->"
	before, rest, _ := strings.Cut(page, begin)
	_, after, ok := strings.Cut(rest, end)
	if !ok {
		return "", fmt.Errorf("%s lacks %q and %q; put them back", pagePath, begin, end)
	}
	return before + begin + "\n" + text + "\n" + end + after, nil
}

type point struct{ X, Y float64 }

func (s *session) plot(ctx context.Context) error {
	curves := map[string][]point{}
	for name, label := range map[string]string{"weir": "weir, whole pipeline", "rte_hash": "rte_hash, lookup only", "rte_efd": "rte_efd, lookup only"} {
		for _, flows := range curveSizes {
			samples := s.samples[curveSeries(name, flows)]
			if len(samples) == 0 {
				return errors.New("the curve is incomplete, so there is no plot")
			}
			curves[label] = append(curves[label], point{float64(flows), median(samples)})
		}
	}
	return draw(ctx, "plot", plotPath, curves)
}

// draw runs a program of bench/plot, which is a module of its own to keep its libraries out of weir's.
func draw[T any](ctx context.Context, program, path string, data map[string]T) error {
	input, err := json.Marshal(data)
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, tools+program, path)
	cmd.Stdin = bytes.NewReader(input)
	_, err = output(cmd)
	return err
}

// usableShare leaves an lcore room for bursts, and for a NIC's driver costing more than net_pcap.
const usableShare = 0.7

const noSizing = "The run lacks the figures for this table.\n"

// sizing extrapolates the lcores that fill a link. A packet costs the pipeline's time plus all of testpmd's.
func sizing(samples map[string][]float64) string {
	loads := []string{"ipv4 1M", "ipv4 8M", "flood 100"}
	for _, series := range append(loads, "testpmd") {
		if len(samples[series]) == 0 {
			return noSizing
		}
	}
	var lines [][]string
	for _, gbits := range []int{10, 25, 100} {
		for _, frame := range []int{64, 512, 1518} {
			const preambleAndGap = 20
			perNanosecond := float64(gbits) / float64(8*(frame+preambleAndGap))
			cells := []string{fmt.Sprintf("%d GbE", gbits), fmt.Sprintf("%d B", frame), figure(1e3 * perNanosecond)}
			for _, series := range loads {
				cost := median(samples[series]) + median(samples["testpmd"])
				cells = append(cells, figure(math.Ceil(perNanosecond*cost/usableShare)))
			}
			lines = append(lines, cells)
		}
	}
	return markdownTable([]string{"Link", "Frame", "Mpps", "Lcores at 1M flows", "Lcores at 8M flows", "Lcores if all are new flows"}, lines)
}
