package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// natsTimeout is the longest wait for an answer from NATS.
	natsTimeout = 3 * time.Second
	// checkBeats is the interval between checks that the stream and the bucket were not replaced.
	checkBeats = 10
)

var errLost = errors.New("the connection was lost")

// A session is one connection to NATS. Any failure ends it.
type session struct {
	*Node
	conn   *nats.Conn
	js     jetstream.JetStream
	stream jetstream.Stream
	bucket jetstream.KeyValue
	// Creation times reveal a stream or bucket that was deleted and created again.
	streamCreated, bucketCreated time.Time
	replayed                     chan struct{}
	closesDenied                 atomic.Bool
}

func (n *Node) streamName() string          { return "weir-" + n.Config.Name + "-flows" }
func (n *Node) bucketName() string          { return "weir-" + n.Config.Name + "-overrides" }
func (n *Node) subject(topic string) string { return "weir." + n.Config.Name + "." + topic }

// runSession connects to NATS, runs one session and returns why it ended.
func (n *Node) runSession(running context.Context) error {
	// The session outlives running, so that it can publish its flows one last time.
	ctx, fail := context.WithCancelCause(context.WithoutCancel(running))
	defer fail(nil)
	s := &session{Node: n, replayed: make(chan struct{})}
	conn, err := connect(running, &n.Config, fail, s.tolerates)
	if err != nil {
		return err
	}
	defer conn.Close()
	s.conn = conn
	abandon := context.AfterFunc(running, func() { fail(running.Err()) })
	updates, err := s.open(ctx)
	if abandon(); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	defer context.AfterFunc(running, func() { time.AfterFunc(natsTimeout, func() { fail(running.Err()) }) })()
	n.members.connect()
	defer n.members.disconnect()
	n.markConnected(s)

	var parts sync.WaitGroup
	parts.Go(func() { fail(s.watchOverrides(ctx, updates)) })
	parts.Go(func() { fail(s.receive(ctx)) })
	parts.Go(func() { fail(s.exchangeHeartbeats(ctx)) })
	parts.Go(func() { fail(s.exchangeCloses(ctx)) })
	parts.Go(func() { fail(s.checkStores(ctx)) })
	fail(s.send(ctx, running.Done()))
	parts.Wait()
	if running.Err() != nil {
		s.flushCloses()
		s.leave()
	}
	return context.Cause(ctx)
}

// open creates the stream and the bucket if they are missing, and loads the overrides.
func (s *session) open(ctx context.Context) (_ <-chan jetstream.KeyValueEntry, err error) {
	if s.js, err = jetstream.New(s.conn, jetstream.WithDefaultTimeout(natsTimeout)); err != nil {
		return nil, err
	}
	if err := s.openStores(ctx); err != nil {
		if errors.Is(err, nats.ErrNoResponders) {
			err = fmt.Errorf("%w; enable JetStream on the server and for the account", err)
		}
		return nil, err
	}
	return s.loadOverrides(ctx)
}

func (s *session) openStores(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*natsTimeout)
	defer cancel()
	if s.stream, err = s.js.Stream(ctx, s.streamName()); errors.Is(err, jetstream.ErrStreamNotFound) {
		s.stream, err = s.js.CreateStream(ctx, jetstream.StreamConfig{
			Name: s.streamName(), Subjects: []string{s.subject("flows")}, MaxAge: s.retention(), Replicas: s.Config.Replicas,
		})
	}
	if err != nil {
		return fmt.Errorf("cannot open the stream %s: %w", s.streamName(), err)
	}
	s.streamCreated = s.stream.CachedInfo().Created
	if s.bucket, err = s.js.KeyValue(ctx, s.bucketName()); errors.Is(err, jetstream.ErrBucketNotFound) {
		s.bucket, err = s.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: s.bucketName(), Replicas: s.Config.Replicas})
	}
	if err == nil {
		s.bucketCreated, err = s.bucketCreation(ctx)
	}
	if err != nil {
		return fmt.Errorf("cannot open the bucket %s: %w", s.bucketName(), err)
	}
	return nil
}

func (s *session) bucketCreation(ctx context.Context) (time.Time, error) {
	stream, err := s.js.Stream(ctx, "KV_"+s.bucketName())
	if err != nil {
		return time.Time{}, err
	}
	return stream.CachedInfo().Created, nil
}

// retention is how long the stream keeps records: the longest that a flow or a client's entry can live
// without a refresh.
func (n *Node) retention() time.Duration {
	cfg := n.Control.Snapshot().Config
	longest := max(cfg.Flows.TCPTimeout, cfg.Flows.UDPTimeout)
	for i := range cfg.Services {
		longest = max(longest, cfg.Services[i].Persistence)
	}
	return max(time.Duration(longest), time.Minute)
}

// checkStores fails if the stream or the bucket is replaced. It also extends the stream's retention when a
// reload raises the flow timeouts.
func (s *session) checkStores(ctx context.Context) error {
	for {
		stream, err := s.js.Stream(ctx, s.streamName())
		if err != nil {
			return fmt.Errorf("cannot read the stream: %w", err)
		}
		made, err := s.bucketCreation(ctx)
		if err != nil {
			return fmt.Errorf("cannot read the bucket: %w", err)
		}
		info := stream.CachedInfo()
		if !info.Created.Equal(s.streamCreated) || !made.Equal(s.bucketCreated) {
			return errors.New("the stream or the bucket was replaced")
		}
		if c := info.Config; c.MaxAge != 0 && c.MaxAge < s.retention() {
			c.MaxAge = s.retention()
			if _, err := s.js.UpdateStream(ctx, c); err != nil {
				return fmt.Errorf("cannot make the stream keep records for %s: %w", c.MaxAge, err)
			}
		}
		select {
		case <-time.After(checkBeats * s.heartbeatInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
