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

// A session is one connection to NATS. Any failure ends it, except that of a write which NATS has no room for.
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
	// streamLimit is the size of the largest batch that suits the stream.
	streamLimit atomic.Int64
	// consumed is the stream's last sequence number that the flow tables have had. incomplete is set once
	// they have missed a record.
	consumed   atomic.Uint64
	incomplete atomic.Bool
	// compactions asks the sender to replace the stream's messages up to a sequence number.
	compactions chan uint64
	troubles    troubles
}

func (n *Node) streamName() string          { return "weir-" + n.Config.Name + "-flows" }
func (n *Node) bucketName() string          { return "weir-" + n.Config.Name + "-overrides" }
func (n *Node) subject(topic string) string { return "weir." + n.Config.Name + "." + topic }

// runSession connects to NATS, runs one session and returns why it ended.
func (n *Node) runSession(running context.Context) error {
	// The session outlives running, so that it can publish its flows one last time.
	ctx, fail := context.WithCancelCause(context.WithoutCancel(running))
	defer fail(nil)
	s := &session{Node: n, replayed: make(chan struct{}), compactions: make(chan uint64, 1)}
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
	parts.Go(func() { fail(s.hearUnstored(ctx)) })
	parts.Go(func() { fail(s.checkStores(ctx)) })
	fail(s.send(ctx, running.Done()))
	parts.Wait()
	if running.Err() != nil {
		s.flushCloses()
		s.leave()
	}
	return context.Cause(ctx)
}

func (s *session) hasReplayed() bool {
	select {
	case <-s.replayed:
		return true
	default:
		return false
	}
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
