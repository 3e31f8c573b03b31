package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/renameio/v2"
	"golang.org/x/sys/unix"
)

// ErrInUse says that another weir holds the folder.
var ErrInUse = errors.New("another weir is already using it")

// A Dir is a locked state folder. Each of its files may be used by one goroutine at a time.
type Dir struct {
	folder                                               *os.File
	flows, standings, traces, connections, direct, pools file
	// These are the bodies last written, which need not be written again.
	savedStandings, savedEdits []byte
}

// Open makes the folder if need be, and holds it until Close or the end of the process.
func Open(path string) (*Dir, error) {
	folder, err := lock(path)
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; run as root, or choose a folder that you can write to", err)
	}
	if err != nil {
		return nil, fmt.Errorf("state_dir %q: %w", path, err)
	}
	d := &Dir{folder: folder}
	d.flows = file{folder: folder, path: filepath.Join(path, "flows"), magic: flowsMagic}
	d.standings = file{folder: folder, path: filepath.Join(path, "standings"), magic: standingsMagic}
	d.traces = file{folder: folder, path: filepath.Join(path, "traces"), magic: tracesMagic}
	d.connections = file{folder: folder, path: filepath.Join(path, "connections"), magic: connectionsMagic}
	d.direct = file{folder: folder, path: filepath.Join(path, "direct"), magic: directMagic}
	d.pools = file{folder: folder, path: filepath.Join(path, "pools"), magic: poolsMagic}
	names, _ := folder.Readdirnames(0) // leftovers only cost space
	for _, name := range names {
		if d.flows.isLeftover(name) || d.standings.isLeftover(name) || d.traces.isLeftover(name) || d.connections.isLeftover(name) || d.direct.isLeftover(name) || d.pools.isLeftover(name) {
			_ = os.Remove(filepath.Join(path, name))
		}
	}
	return d, nil
}

// lock locks the folder itself, which needs no room on the disk.
func lock(path string) (*os.File, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	folder, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err = unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = fmt.Errorf("%w; stop it, or give this one its own state_dir", ErrInUse)
	}
	if err != nil {
		return nil, errors.Join(err, folder.Close())
	}
	return folder, nil
}

// Close unlocks the folder.
func (d *Dir) Close() error { return d.folder.Close() }

// A file is one of those in the folder.
type file struct {
	folder      *os.File
	path, magic string
	// aside is the name that an unusable file must get before a save; empty if there is none.
	aside string
	out   fileWriter
}

// isLeftover recognises the temporary file of a save that was killed.
func (f *file) isLeftover(name string) bool {
	number, ok := strings.CutPrefix(name, "."+filepath.Base(f.path))
	return ok && number != "" && strings.Trim(number, "0123456789") == ""
}

// load verifies the file and passes its body to decode. A missing file is not an error. An unusable
// one is renamed, so that no save overwrites it.
func (f *file) load(decode func(*body) error) error {
	err := f.read(decode)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	f.aside = f.path + ".damaged"
	if newer, ok := errors.AsType[newerError](err); ok {
		f.aside = fmt.Sprintf("%s.v%d-%s", f.path, newer.version, time.Now().UTC().Format("20060102T150405.000Z"))
	}
	err = fmt.Errorf("%q: %w; it is set aside as %q", f.path, err, f.aside)
	return errors.Join(err, f.setAside())
}

func (f *file) read(decode func(*body) error) error {
	in, err := os.Open(f.path)
	if err != nil {
		return err
	}
	defer in.Close()
	info, err := in.Stat()
	if err != nil {
		return err
	}
	b, err := verify(in, info.Size(), f.magic)
	if err != nil {
		return err
	}
	return decode(b)
}

func (f *file) setAside() error {
	if f.aside == "" {
		return nil
	}
	if err := os.Rename(f.path, f.aside); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f.aside = ""
	return nil
}

// remove deletes the file, unless it is one that must be set aside.
func (f *file) remove() error {
	if err := f.setAside(); err != nil {
		return err
	}
	if err := os.Remove(f.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// save replaces the file with what encode writes, or leaves it as it was. It returns the new size.
func (f *file) save(encode func(*fileWriter) error) (int64, error) {
	if err := f.setAside(); err != nil {
		return 0, err
	}
	pending, err := renameio.NewPendingFile(f.path, renameio.WithTempDir(filepath.Dir(f.path)), renameio.WithPermissions(0o600))
	if err != nil {
		return 0, err
	}
	defer pending.Cleanup() //nolint:errcheck // the next Open removes what this cannot
	f.out.begin(pending, f.magic)
	if err = encode(&f.out); err == nil {
		err = f.out.end()
	}
	if err == nil {
		err = pending.CloseAtomicallyReplace()
	}
	if err == nil {
		err = f.folder.Sync()
	}
	return f.out.size, err
}
