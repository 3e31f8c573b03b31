package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/pools"
)

// saveEdits replaces the saved edits, unless they are the same. With none, there is no file.
func (d *Dir) saveEdits(edits []pools.Edit) error {
	if len(edits) == 0 {
		d.savedEdits = nil
		return d.pools.remove()
	}
	return saveJSON(&d.pools, &d.savedEdits, edits)
}

// saveJSON writes a file unless its body would be last, which it keeps up to date.
func saveJSON[T any](f *file, last *[]byte, content T) error {
	text, err := json.Marshal(content)
	if err != nil || bytes.Equal(text, *last) {
		return err
	}
	*last = nil
	_, err = f.save(func(out *fileWriter) error {
		out.buffer = append(out.buffer, text...)
		return nil
	})
	if err == nil {
		*last = text
	}
	return err
}

func (d *Dir) loadEdits() (edits []pools.Edit, err error) {
	err = d.pools.load(func(b *body) error {
		var stored []pools.Edit
		err := json.NewDecoder(b).Decode(&stored)
		for i := 0; err == nil && i < len(stored); i++ {
			err = stored[i].Check()
		}
		if err != nil {
			return fmt.Errorf("%w (%w)", errDamaged, err)
		}
		edits = stored
		return nil
	})
	return edits, err
}

// LoadEdits returns the edits of pools that the last run saved.
func (s *Saver) LoadEdits() []pools.Edit {
	if s.dir == nil {
		return nil
	}
	edits, err := s.dir.loadEdits()
	if err != nil {
		s.log.Error("starting without the added and removed backends; repeat `weir backend add` and `remove`", zap.Error(err))
	}
	return edits
}

// SetEdits gives the edits to save along with the standings.
func (s *Saver) SetEdits(edits []pools.Edit) { s.edits.Store(&edits) }

// saveCommands saves what commands have changed.
func (s *Saver) saveCommands(snapshot *backends.Snapshot) (err error) {
	if edits := s.edits.Load(); edits != nil {
		err = s.dir.saveEdits(*edits)
	}
	return errors.Join(err, s.dir.SaveStandings(snapshot.Standings()))
}
