package top

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/weir-lb/weir/internal/escape"
)

// Stream writes a line of JSON for each interval, until ctx ends or count lines are written; 0 sets
// no limit. Weir must be running at first. Later gaps are explained on notes, once each.
func Stream(ctx context.Context, out, notes io.Writer, source Source, interval time.Duration, count int) error {
	m := meter{source: source}
	if _, err := m.read(ctx); err != nil {
		return err
	}
	tick := time.Tick(interval)
	for lines, noted := 0, false; count == 0 || lines < count; {
		select {
		case <-tick:
		case <-ctx.Done():
			return nil
		}
		r, err := m.read(ctx)
		if err != nil && !noted {
			fmt.Fprintln(notes, "weir:", escape.Text(err.Error()))
		}
		if noted = err != nil; r == nil {
			continue
		}
		line, err := json.Marshal(r)
		if err == nil {
			_, err = fmt.Fprintln(out, escape.Text(string(line)))
		}
		if err != nil {
			return err
		}
		lines++
	}
	return nil
}
