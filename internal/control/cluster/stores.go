package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Size limits, in bytes.
const (
	// streamBytes holds about 20 million IPv4 flows.
	streamBytes = 256 << 20
	// bucketBytes is used only in an account that requires a limit.
	bucketBytes = 4 << 20
	leastBytes  = 32 << 10
	// compactBytes is the size below which a stream is not worth compacting.
	compactBytes = 1 << 20
)

const limitRequired jetstream.ErrorCode = 10113

// openStores opens the bucket first, so that the stream cannot take its room.
func (s *session) openStores(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*natsTimeout)
	defer cancel()
	if err := s.openBucket(ctx); err != nil {
		return fmt.Errorf("cannot open the bucket %s: %w", s.bucketName(), err)
	}
	if err := s.openStream(ctx); err != nil {
		return fmt.Errorf("cannot open the stream %s: %w", s.streamName(), err)
	}
	return nil
}

func (s *session) openBucket(ctx context.Context) (err error) {
	create := func(limit int64) (err error) {
		s.bucket, err = s.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: s.bucketName(), Replicas: s.Config.Replicas, MaxBytes: limit})
		return err
	}
	if s.bucket, err = s.js.KeyValue(ctx, s.bucketName()); errors.Is(err, jetstream.ErrBucketNotFound) {
		err = create(0)
		if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && refusal.ErrorCode == limitRequired {
			err = reserve(bucketBytes, create, func(limit int64) error {
				_, err := s.js.UpdateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: s.bucketName(), Replicas: s.Config.Replicas, MaxBytes: limit})
				return err
			})
		}
	}
	if err == nil {
		s.bucketCreated, err = s.bucketCreation(ctx)
	}
	return err
}

func (s *session) openStream(ctx context.Context) (err error) {
	if s.stream, err = s.js.Stream(ctx, s.streamName()); errors.Is(err, jetstream.ErrStreamNotFound) {
		c := jetstream.StreamConfig{Name: s.streamName(), Subjects: []string{s.subject("flows")}, MaxAge: s.retention(), Replicas: s.Config.Replicas}
		err = reserve(streamBytes, func(limit int64) (err error) {
			c.MaxBytes = limit
			s.stream, err = s.js.CreateStream(ctx, c)
			return err
		}, s.resizer(ctx, c))
	}
	if err == nil {
		s.streamCreated = s.stream.CachedInfo().Created
		s.fitBatches(s.stream.CachedInfo().Config)
	}
	return err
}

func (s *session) resizer(ctx context.Context, c jetstream.StreamConfig) func(int64) error {
	return func(limit int64) error {
		c.MaxBytes = limit
		_, err := s.js.UpdateStream(ctx, c)
		return err
	}
}

// reserve sets a size limit of at most want, and at most half of what NATS grants, so that others have room
// too. A client can learn what the server has left only by asking for it.
func reserve(want int64, ask, shrink func(limit int64) error) error {
	for limit := 2 * want; ; limit /= 2 {
		err := ask(limit)
		if err == nil {
			return shrink(limit / 2)
		}
		refusal, refused := errors.AsType[*jetstream.APIError](err)
		if !refused || refusal.ErrorCode == jetstream.JSErrCodeStreamNameInUse || limit <= 2*leastBytes {
			return err
		}
	}
}

// fitBatches keeps one batch from being refused by the stream, or from pushing out most of it.
func (s *session) fitBatches(c jetstream.StreamConfig) {
	limit := int64(streamBytes)
	if c.MaxBytes > 0 {
		limit = c.MaxBytes / 8
	}
	if c.MaxMsgSize > 0 {
		limit = min(limit, int64(c.MaxMsgSize))
	}
	s.streamLimit.Store(limit)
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

// checkStores fails if the stream or the bucket is replaced. Until then it maintains the stream.
func (s *session) checkStores(ctx context.Context) error {
	for c := (compactor{session: s}); ; {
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
		s.fitBatches(info.Config)
		s.note(streamUnchanged, s.updateLimits(ctx, info.Config))
		s.note(streamNearlyFull, nearlyFull(info))
		c.check(info)
		if err := pause(ctx, checkBeats*s.heartbeatInterval); err != nil {
			return err
		}
	}
}

// updateLimits gives a size limit to a stream that has none, and extends its retention when a reload raises
// the flow timeouts.
func (s *session) updateLimits(ctx context.Context, c jetstream.StreamConfig) error {
	short := c.MaxAge != 0 && c.MaxAge < s.retention()
	if short {
		c.MaxAge = s.retention()
	}
	switch resize := s.resizer(ctx, c); {
	case c.MaxBytes <= 0:
		return reserve(streamBytes, resize, resize)
	case short:
		return resize(c.MaxBytes)
	}
	return nil
}

func nearlyFull(info *jetstream.StreamInfo) error {
	if limit := info.Config.MaxBytes; limit > 0 && int64(info.State.Bytes) > limit/8*7 {
		return fmt.Errorf("it holds %d of %d bytes", info.State.Bytes, limit)
	}
	return nil
}
