package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path/filepath"

	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"
)

// DefaultSocket is the admin socket of a config that names none.
const DefaultSocket = "/run/weir/weir.sock"

// A section is a top-level key. Its read function also runs when the key is absent, to fill in defaults.
type section struct {
	key  string
	read func(value, *Config)
}

// sections are read in order, so each can rely on those above it.
var sections = []section{
	{"hash_seed", readHashSeed},
	{"ports", readPorts},
	{"dpdk", readDPDK},
	{"flows", readFlows},
	{"bgp", readBGP},
	{"cluster", readCluster},
	{"include", readInclude},
	{"services", readServices},
	{"admin", readAdmin},
	{"metrics", readMetrics},
	{"state_dir", readStateDir},
}

// Load reads the file at path and parses it as Parse does. Unlike Parse, it also reads the included
// files and the QUIC keys, and lets WEIR_ variables override keys.
func Load(path string) (*Config, error) {
	c, _, err := LoadWithNotes(path)
	return c, err
}

// LoadWithNotes is Load for those who show warnings. The notes come with an error too, and may explain it.
func LoadWithNotes(path string) (*Config, Notes, error) {
	main, err := readText(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w; check the path, or write a config with `weir init`", err)
	}
	if err != nil {
		return nil, Notes{}, fmt.Errorf("read config: %w", err)
	}
	r := newReader(path)
	r.find = r.findOnDisk
	r.readEnvironment()
	c, err := r.parse(main.Data)
	if err == nil {
		r.warnOfUnusedVariables()
		err = r.loadQUICKeys(filepath.Dir(path))
	}
	if err != nil {
		return nil, r.notes, err
	}
	return c, r.notes, nil
}

// ReadFiles returns the file at path and those that it includes, for ParseFiles in another process. It
// checks only what it needs to find them. included is nil if the file has no pattern, and empty if none matches.
func ReadFiles(path string) (main File, included []File, notes Notes, err error) {
	if main, err = readText(path, maxFileSize); err != nil {
		return main, nil, notes, fmt.Errorf("read config: %w", err)
	}
	r := newReader(path)
	top, ok := r.topLevel(main.Data)
	if r.problems = nil; ok { // ParseFiles reports those, together with the rest
		if patterns := includePatterns(top.get("include")); len(patterns) > 0 {
			included = append([]File{}, r.findOnDisk(patterns)...)
		}
	}
	return main, included, r.notes, r.err()
}

// ParseFiles is Parse with this process's variables, and with the included files unless they are nil. It opens nothing.
func ParseFiles(main File, included []File) (*Config, error) {
	r := newReader(main.Name)
	if included != nil {
		r.find = func([]value) []File { return included }
	}
	r.readEnvironment()
	return r.parse(main.Data)
}

// Parse validates a YAML document and fills in the defaults. Mistakes come back
// together in an *Error, which calls the document name. It reads no variable, and refuses include.
func Parse(name string, data []byte) (*Config, error) { return newReader(name).parse(data) }

func newReader(name string) *reader {
	return &reader{main: name, find: refuseIncludes, clients: map[*yaml.Node][]netip.Prefix{}}
}

func (r *reader) parse(data []byte) (*Config, error) {
	store := viper.NewWithOptions(viper.WithDecoderRegistry(codec{r}))
	store.SetConfigType("yaml")
	if err := store.ReadConfig(bytes.NewReader(data)); err != nil {
		if len(r.problems) == 0 {
			r.report(origin{}, Problem{Message: err.Error()})
		}
		return nil, r.err()
	}
	c := new(Config)
	for _, s := range sections {
		s.read(store.Get(s.key).(value), c)
	}
	if err := r.err(); err != nil {
		return nil, err
	}
	return c, nil
}
