package config

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"os"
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
	{"services", readServices},
	{"admin", readAdmin},
	{"metrics", readMetrics},
	{"state_dir", readStateDir},
	{"cluster", readCluster},
}

// Load reads the file at path and parses it as Parse does. Unlike Parse, it also reads the QUIC keys.
func Load(path string) (*Config, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read config: %w", err)
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("read config: %w", err)
	}
	r := newReader(path)
	c, err := r.parse(data)
	if err != nil {
		return nil, err
	}
	if err := r.loadQUICKeys(filepath.Dir(path)); err != nil {
		return nil, err
	}
	return c, nil
}

// Parse validates a YAML document and fills in the defaults. Mistakes come back
// together in an *Error, which calls the document name.
func Parse(name string, data []byte) (*Config, error) { return newReader(name).parse(data) }

func newReader(name string) *reader {
	return &reader{found: Error{File: name}, clients: map[*yaml.Node][]netip.Prefix{}}
}

func (r *reader) parse(data []byte) (*Config, error) {
	store := viper.NewWithOptions(viper.WithDecoderRegistry(codec{r}))
	store.SetConfigType("yaml")
	if err := store.ReadConfig(bytes.NewReader(data)); err != nil {
		if len(r.found.Problems) == 0 {
			r.report(Problem{Message: err.Error()})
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
