package config

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// The limits of draft-ietf-quic-load-balancers. Lengths are in bytes.
const (
	maxQUICConfigID = 6
	minQUICNonce    = 4
	// maxQUICLength bounds the server ID and the nonce together.
	maxQUICLength = 19
)

// keyLike also matches a key that lacks some digits, or that has dashes, or colons as in the draft's YANG model.
var keyLike = regexp.MustCompile(`([0-9a-fA-F]{2}[:-]?){12,}[0-9a-fA-F]?`)

// QUIC says how a service's servers put their IDs into connection IDs.
type QUIC struct {
	ServerIDLength int          `json:"server_id_length"`
	Configs        []QUICConfig `json:"configs"`
}

// QUICConfig is the encoding of the connection IDs whose first three bits are ID.
type QUICConfig struct {
	ID          int `json:"id"`
	NonceLength int `json:"nonce_length"`
	// KeyFile is empty for plaintext.
	KeyFile string `json:"key_file,omitzero"`

	// A function hides the key from every formatter.
	cipher func() cipher.Block
}

// Cipher is AES with the key in KeyFile. It is nil for plaintext, and in a config that Load did not read.
func (c *QUICConfig) Cipher() cipher.Block {
	if c.cipher == nil {
		return nil
	}
	return c.cipher()
}

func (s *Service) readQUIC(v value) {
	if !v.present() {
		return
	}
	s.QUIC = new(QUIC)
	o, ok := v.object("server_id_length", "configs")
	if !ok {
		return
	}
	if s.Serves(TCP) && !s.Serves(UDP) {
		v.onlyWith("protocol: udp")
	} else if s.Affinity == AffinityPacket {
		v.onlyWith("affinity: flow or source, because all first packets of a connection must reach one backend")
	}
	s.QUIC.ServerIDLength = o.get("server_id_length").required().integer(0, 1, maxQUICLength-minQUICNonce)
	ids := unique[int]{}
	for _, item := range o.get("configs").listOf("config", maxQUICConfigID+1) {
		if o, ok := item.object("id", "nonce_length", "key_file"); ok {
			problems := len(v.r.problems)
			c := s.QUIC.readConfig(o)
			if len(v.r.problems) == problems { // a refused id reads as 0
				ids.add(c.ID+1, o.get("id"), "config id") // from 1, because add skips 0
			}
			v.r.keyFiles = append(v.r.keyFiles, keyFile{s.QUIC, len(s.QUIC.Configs), o.get("key_file")})
			s.QUIC.Configs = append(s.QUIC.Configs, c)
		}
	}
}

func (q *QUIC) readConfig(o object) QUICConfig {
	c := QUICConfig{
		ID:          o.get("id").required().integer(0, 0, maxQUICConfigID),
		NonceLength: o.get("nonce_length").required().integer(0, minQUICNonce, maxQUICLength-1),
		KeyFile:     o.get("key_file").file(),
	}
	if q.ServerIDLength+c.NonceLength > maxQUICLength {
		o.get("nonce_length").failf("must be at most %d, so that a connection ID fits 20 bytes", maxQUICLength-q.ServerIDLength)
	}
	if keyLike.MatchString(c.KeyFile) && !strings.Contains(c.KeyFile, "/") {
		o.get("key_file").failf("looks like a key; put the key in a file, and give that file's path")
	}
	c.KeyFile = o.fromMainFolder(c.KeyFile)
	return c
}

func (s *Service) readQUICID(v value) string {
	if s.QUIC == nil {
		v.onlyWith("a quic section in the service")
		return ""
	}
	return scalar(v, "", func(text string) (string, error) {
		id, err := hex.DecodeString(strings.TrimSpace(text))
		if n := s.QUIC.ServerIDLength; n > 0 && (err != nil || len(id) != n) {
			return "", fmt.Errorf("must be %d hex digits, because server_id_length is %d", 2*n, n)
		}
		return hex.EncodeToString(id), nil
	})
}

// A keyFile is the key_file of one of a service's configs.
type keyFile struct {
	quic   *QUIC
	config int
	at     value
}

// loadQUICKeys reads the key files. A relative path starts at dir.
func (r *reader) loadQUICKeys(dir string) error {
	for _, k := range r.keyFiles {
		if err := k.quic.Configs[k.config].loadKey(dir); err != nil {
			k.at.failf("%s", keyLike.ReplaceAllString(err.Error(), "...")) // the key may stand for the file's name
		}
	}
	return r.err()
}

func (c *QUICConfig) loadKey(dir string) error {
	path := c.KeyFile
	if path == "" {
		return nil
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(f, 1024))
	if err = errors.Join(err, f.Close()); err != nil {
		return err
	}
	key, err := hex.AppendDecode(nil, bytes.TrimSpace(text))
	if err != nil || len(key) != aes.BlockSize { // err would quote the file
		return fmt.Errorf("%s must hold 32 hex digits, as `openssl rand -hex 16` prints", path)
	}
	block, err := aes.NewCipher(key)
	c.cipher = func() cipher.Block { return block }
	return err
}
