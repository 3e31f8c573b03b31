package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// maxInFlight is how many batches the server may send ahead.
const maxInFlight = 16

// A receiver reads the stream from its start.
type receiver struct {
	*session
	consumer jetstream.Consumer
	// The server's clock read serverTime at localTime.
	serverTime, localTime time.Time
	// backlog counts the messages from before this receiver started that have not arrived yet.
	backlog, delivered uint64
	// sawUnknownBackend is set once a record names a backend that is not in the config.
	sawUnknownBackend bool
	scratch           []flows.Record
}

// receive inserts the stream's flows into the flow tables until the session fails.
func (s *session) receive(ctx context.Context) error {
	replayed := sync.OnceFunc(func() {
		s.markCaughtUp()
		close(s.replayed)
	})
	for {
		r := receiver{session: s}
		if err := r.read(ctx, replayed); err != nil {
			return fmt.Errorf("cannot read the shared flows: %w", err)
		}
	}
}

// read consumes the stream from its start. It returns nil to ask for a replay when the config changes
// after records were skipped, because the new config may have their backends.
func (r *receiver) read(ctx context.Context, replayed func()) (err error) {
	cfg := r.Control.Snapshot().Config
	r.consumer, err = r.stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
		AckPolicy: jetstream.AckNonePolicy, InactiveThreshold: 10 * natsTimeout, MemoryStorage: true, Replicas: 1,
	})
	if err != nil {
		return err
	}
	info := r.consumer.CachedInfo()
	r.serverTime, r.localTime, r.backlog = info.Created, time.Now(), info.NumPending
	messages, err := r.consumer.Messages(jetstream.PullMaxMessages(maxInFlight), jetstream.PullExpiry(3*natsTimeout), jetstream.PullHeartbeat(natsTimeout))
	if err != nil {
		return err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	for heard := time.Now(); ; {
		if r.backlog == 0 {
			replayed()
		}
		if next := r.Control.Snapshot().Config; next != cfg {
			if cfg = next; r.sawUnknownBackend {
				return nil
			}
		}
		message, err := messages.Next(jetstream.NextMaxWait(r.heartbeatInterval / 2))
		switch {
		case err == nil:
			heard, err = time.Now(), r.handleBatch(message)
		case !errors.Is(err, nats.ErrTimeout):
		case r.backlog > 0 || time.Since(heard) > checkBeats*r.heartbeatInterval:
			heard, err = time.Now(), r.checkConsumer(ctx)
		default:
			err = nil
		}
		if err != nil {
			return err
		}
	}
}

// checkConsumer queries a silent consumer. Its backlog may have expired, or its server may be gone.
func (r *receiver) checkConsumer(ctx context.Context) error {
	info, err := r.consumer.Info(ctx)
	if err == nil && info.NumPending == 0 && info.Delivered.Consumer == r.delivered {
		r.backlog = 0
	}
	return err
}

func (r *receiver) handleBatch(message jetstream.Msg) error {
	meta, err := message.Metadata()
	if err != nil {
		return err
	}
	if r.delivered++; meta.Sequence.Consumer != r.delivered {
		return errors.New("a batch was lost on the way")
	}
	replaying := r.backlog > 0
	if replaying {
		r.backlog--
	}
	defer r.consumed.Store(meta.Sequence.Stream)
	if !replaying && sentBy(message.Data(), r.instance) {
		return nil // only a replay needs our own batches: they may close flows that it restores
	}
	b, ok := r.decodeBatch(r.scratch, message.Data(), max(r.serverTime.Sub(meta.Timestamp)+time.Since(r.localTime), 0))
	if !ok {
		r.incomplete.Store(true)
		return nil
	}
	r.scratch = b.records
	outcome := r.Plane.Adopt(b.places, b.records)
	r.mayHaveShared.Store(true)
	r.sawUnknownBackend = r.sawUnknownBackend || outcome.Gone > 0
	if b.sender != r.instance {
		r.received.Add(uint64(len(b.records)))
	}
	if outcome.NoRoom > 0 {
		r.incomplete.Store(true)
		if r.crowded.Allow(time.Now()) {
			r.Log.Warn("some of the cluster's flows did not fit; raise flows.capacity", zap.Int("flows", outcome.NoRoom))
		}
	}
	return nil
}

// decodeBatch prepares a batch that was made age ago for the flow tables. It counts what is malformed.
func (n *Node) decodeBatch(scratch []flows.Record, data []byte, age time.Duration) (batch, bool) {
	b, bad, err := parseBatch(scratch, data)
	if err != nil {
		n.reject("a batch of flows", 1, err)
	} else if bad > 0 {
		n.reject("records of flows", bad, errors.New("they describe impossible flows"))
	}
	for i := range b.records {
		f := &b.records[i]
		f.Idle = flows.Millis(min(int64(f.Idle)+age.Milliseconds(), maxIdle))
		f.Shared, f.Displaced = b.kind == refresh, true // Adopt would put the displaced ones first
	}
	return b, err == nil
}

// reject counts what is malformed, and logs it sparingly.
func (n *Node) reject(what string, count int, why error) {
	n.bad.Add(uint64(count))
	if n.malformed.Allow(time.Now()) {
		n.Log.Warn("skipped "+what+" from NATS", zap.Error(why))
	}
}
