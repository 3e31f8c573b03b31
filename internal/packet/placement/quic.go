package placement

import (
	"crypto/sha256"

	"github.com/weir-lb/weir/config"
)

// A QUICEncoding is equal for the configs that decode connection IDs alike. It does not reveal the key.
type QUICEncoding struct {
	ID, NonceLength int
	// KeyCheck is zero for plaintext, and for a key that was not read.
	KeyCheck [sha256.Size]byte
}

// EncodingOf describes c by its key, not by the name of the key's file.
func EncodingOf(c *config.QUICConfig) QUICEncoding {
	e := QUICEncoding{ID: c.ID, NonceLength: c.NonceLength}
	if key := c.Cipher(); key != nil {
		block := make([]byte, key.BlockSize())
		key.Encrypt(block, block)
		e.KeyCheck = sha256.Sum256(block)
	}
	return e
}
