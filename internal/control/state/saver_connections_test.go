package state

import (
	"os"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/handle"
)

// slowHandshake has one connection, which is half open until a given time.
type slowHandshake struct {
	handle.Records
	until time.Time
}

func (slowHandshake) ConnectionsOpened() uint64 { return 1 }

func (h slowHandshake) SavedConnections(visit func(*fullnat.Saved) bool) bool {
	c := someConnections[1]
	for c.Stage = 0; time.Now().Before(h.until) != (c.Kind() == flows.KindHalfOpen); {
		c.Stage++
	}
	return visit(&c)
}

func TestAConnectionWithASlowHandshakeIsSaved(t *testing.T) {
	d := open(t, t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		s := &Saver{dir: d, log: zap.NewNop(), plane: slowHandshake{until: time.Now().Add(7 * time.Second)}}
		go s.connectionsLoop(t.Context())
		time.Sleep(9 * time.Second)
		if _, err := os.Stat(d.connections.path); err != nil {
			t.Error(err)
		}
	})
}
