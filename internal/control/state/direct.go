package state

import (
	"encoding/binary"
	"fmt"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/packet/direct"
)

// RestoreDirect fills the table of nat backends' direct connections, which may be nil. SaveFinal saves it again.
func (s *Saver) RestoreDirect(table *direct.Table) {
	if s.dir == nil || table == nil {
		return
	}
	saved, err := s.dir.loadDirect()
	if err != nil {
		s.log.Error("starting without the saved direct connections of nat backends; they may stall until their peers send", zap.Error(err))
	}
	table.Restore(saved)
	s.direct = table
}

// dropDirect keeps the file from outlasting a crash. By then a client may use one of its ports for the VIP.
func (s *Saver) dropDirect() {
	if err := s.dir.direct.remove(); err != nil {
		s.log.Error("cannot remove the saved direct connections; check the permissions of state_dir", zap.Error(err))
	}
}

func (d *Dir) saveDirect(table *direct.Table) error {
	if table == nil {
		return nil
	}
	saved := table.Save()
	if len(saved.Entries) == 0 {
		return d.direct.remove()
	}
	_, err := d.direct.save(func(out *fileWriter) (err error) {
		out.buffer, err = binary.Append(binary.BigEndian.AppendUint64(out.buffer, saved.Seed), binary.BigEndian, saved.Entries)
		return err
	})
	return err
}

func (d *Dir) loadDirect() (saved direct.Saved, err error) {
	err = d.direct.load(func(b *body) (err error) {
		if saved, err = decodeDirect(b); err != nil {
			return fmt.Errorf("%w (%w)", errDamaged, err)
		}
		return nil
	})
	return saved, err
}

func decodeDirect(b *body) (direct.Saved, error) {
	const seedSize, entrySize, most = 8, 12, int64(direct.Summary * len(direct.Bucket{}))
	n := (b.size - seedSize) / entrySize
	if n <= 0 || n > most || b.size != seedSize+n*entrySize {
		return direct.Saved{}, fmt.Errorf("its body has %d bytes", b.size)
	}
	s := direct.Saved{Entries: make([]direct.Entry, n)}
	if err := binary.Read(b, binary.BigEndian, &s.Seed); err != nil {
		return direct.Saved{}, err
	}
	if err := binary.Read(b, binary.BigEndian, s.Entries); err != nil {
		return direct.Saved{}, err
	}
	for _, e := range s.Entries {
		if e.Bucket >= direct.Summary {
			return direct.Saved{}, fmt.Errorf("there is no bucket %d", e.Bucket)
		}
	}
	return s, nil
}
