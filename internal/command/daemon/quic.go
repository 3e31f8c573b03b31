package daemon

import (
	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// warnOfNewQUICKeys notices a key file that was overwritten, which no diff of the config shows.
func (d *daemon) warnOfNewQUICKeys(old, next *config.Config) {
	before := quicEncodings(old)
	for at, now := range quicEncodings(next) {
		if was, ok := before[at]; ok && was.KeyCheck != now.KeyCheck {
			d.log.Warn("a QUIC config has another key, so its old connection IDs no longer lead to their servers; give a new key a new id",
				zap.String("service", at.service), zap.Int("id", at.id))
		}
	}
}

type quicConfigName struct {
	service string
	id      int
}

func quicEncodings(cfg *config.Config) map[quicConfigName]placement.QUICEncoding {
	all := map[quicConfigName]placement.QUICEncoding{}
	for i := range cfg.Services {
		if s := &cfg.Services[i]; s.QUIC != nil {
			for _, c := range s.QUIC.Configs {
				all[quicConfigName{s.Name, c.ID}] = placement.EncodingOf(&c)
			}
		}
	}
	return all
}
