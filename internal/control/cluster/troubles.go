package cluster

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"go.uber.org/zap"
)

// A trouble is a fault that a session outlives. Its text gives the effect and the remedy.
type trouble string

const (
	flowsRefused     trouble = "NATS does not take this node's flows, so connections may break if a node is lost; give JetStream more storage"
	overridesRefused trouble = "NATS has no room for overrides, so the nodes hold them until it has; give JetStream more storage"
	heartbeatCut     trouble = "this node's heartbeat is cut short, so other nodes cannot count its flows or see it in the election; raise max_payload in NATS"
	streamUnchanged  trouble = "NATS refuses to change the stream's size limit or retention; set them with nats stream edit"
	streamUntrimmed  trouble = "NATS refuses to purge outdated flows, so they stay until they expire; let the NATS user purge the stream"
	streamNearlyFull trouble = "the stream is near its size limit, so a node that joins may miss flows; raise max_bytes with nats stream edit"
)

// troubles holds the cause of each present trouble.
type troubles struct {
	mu     sync.Mutex
	causes map[trouble]error
}

// note records a trouble, or its end if cause is nil, and logs each change.
func (s *session) note(what trouble, cause error) {
	t := &s.troubles
	t.mu.Lock()
	defer t.mu.Unlock()
	_, had := t.causes[what]
	if cause == nil {
		if delete(t.causes, what); had {
			s.Log.Info("a trouble with NATS is over", zap.String("trouble", string(what)))
		}
		return
	}
	if t.causes == nil {
		t.causes = map[trouble]error{}
	}
	if t.causes[what] = cause; !had {
		s.Log.Warn(string(what), zap.Error(cause))
	}
}

func (t *troubles) list() (warnings []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, what := range slices.Sorted(maps.Keys(t.causes)) {
		warnings = append(warnings, fmt.Sprintf("%s (%v)", what, t.causes[what]))
	}
	return warnings
}
