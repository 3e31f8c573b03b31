package cluster

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/packet/flows"
)

const (
	// closeDelay gives the node on which a short flow began time to store it. Only then can it be closed there.
	closeDelay = 1500 * time.Millisecond
	// lossMargin covers the time in which a dead connection to NATS still looks alive.
	lossMargin = 2 * natsTimeout
	// resendRate, in bytes a second, paces closes that were missed.
	resendRate = 4 << 20
	// spanSize is that of the milliseconds that precede a batch of closes or make up a request.
	spanSize = 4
)

// closesSubject is under _INBOX, which the NATS users of all releases may use.
func (n *Node) closesSubject(topic string) string { return "_INBOX." + n.subject("closes."+topic) }

func (n *Node) closesInbox() string { return n.closesSubject(fmt.Sprintf("to.%x", n.instance)) }

// exchangeCloses sends the log's closes, adopts those of other nodes, and asks for those that it missed.
func (s *session) exchangeCloses(ctx context.Context) error {
	away := s.tcpTimeout()
	if !s.closesHeard.IsZero() {
		away = min(away, time.Since(s.closesHeard)+lossMargin+closeDelay)
	}
	s.closesSent = s.closesSent.Add(-lossMargin)
	_, liveErr := s.conn.Subscribe(s.closesSubject("live"), s.adoptCloses)
	_, inboxErr := s.conn.Subscribe(s.closesInbox(), s.adoptCloses)
	_, missedErr := s.conn.Subscribe(s.closesSubject("missed"), func(m *nats.Msg) { s.resendCloses(ctx, m) })
	err := errors.Join(liveErr, inboxErr, missedErr, s.conn.PublishRequest(s.closesSubject("missed"), s.closesInbox(), appendSpan(nil, away)))
	for began := time.Now(); err == nil; {
		if err = pause(ctx, sendTick); err == nil {
			s.closesSent, err = s.publishCloses(ctx, s.closesSubject("live"), s.closesSent, time.Now().Add(-closeDelay))
		}
		// A short session may end before the answers have come.
		if err == nil && time.Since(began) > lossMargin {
			s.closesHeard = time.Now()
		}
	}
	return fmt.Errorf("cannot exchange closes: %w", err)
}

// publishCloses sends the log's entries in (after, until], and returns the time of the last one sent.
func (s *session) publishCloses(ctx context.Context, subject string, after, until time.Time) (time.Time, error) {
	var message []byte
	for !s.closesDenied.Load() {
		e, ok := s.closes.next(after, until)
		if !ok {
			break
		}
		message = append(appendSpan(message[:0], time.Since(e.at)), e.batch...)
		if err := s.publishFitting(subject, message); err != nil {
			return after, err
		}
		after = e.at
		if err := pause(ctx, time.Duration(len(message))*time.Second/resendRate); err != nil {
			return after, err
		}
	}
	return after, nil
}

// publishFitting splits a message of closes if the server needs that. The log fills before its limit is known.
func (s *session) publishFitting(subject string, message []byte) error {
	limit := int(s.conn.MaxPayload())
	if len(message) <= limit {
		return s.conn.Publish(subject, message)
	}
	b, _, err := parseBatch(nil, message[spanSize:])
	if err != nil {
		return err
	}
	return b.split(new([]byte), limit-spanSize, func(part []byte) error {
		if spanSize+len(part) > limit {
			return nil // the flow expires instead
		}
		return s.conn.Publish(subject, slices.Concat(message[:spanSize], part))
	})
}

// flushCloses sends the closes of a node that is stopping, without the usual delay.
func (s *session) flushCloses() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	s.logCloses(&batch{kind: newFlows, sender: s.instance})
	_, _ = s.publishCloses(ctx, s.closesSubject("live"), s.closesSent, time.Now()) // if that fails, the flows expire
}

// resendCloses answers a node that was away.
func (s *session) resendCloses(ctx context.Context, m *nats.Msg) {
	away, _ := parseSpan(m.Data)
	switch now := time.Now(); {
	case len(m.Data) < spanSize || !strings.HasPrefix(m.Reply, s.closesSubject("to.")):
		s.reject("a request for closes", 1, errors.New("it is malformed"))
	case m.Reply != s.closesInbox():
		// An error here ends the session's other parts too, and they report it.
		_, _ = s.publishCloses(ctx, m.Reply, now.Add(-away), now.Add(-closeDelay))
	}
}

func (s *session) adoptCloses(m *nats.Msg) {
	age, data := parseSpan(m.Data)
	if sentBy(data, s.instance) || m.Header.Get("Status") != "" {
		return // our own, or the server's word that nobody heard the request
	}
	if b, ok := s.decodeBatch(nil, data, age); ok {
		s.Plane.AdoptCloses(b.places, b.records)
	}
}

// tolerates reports whether an error concerns only closes. A session goes on without those.
func (s *session) tolerates(sub *nats.Subscription, err error) bool {
	prefix := s.closesSubject("")
	if errors.Is(err, nats.ErrPermissionViolation) && strings.Contains(err.Error(), prefix) {
		if !s.closesDenied.Swap(true) {
			s.Log.Warn("NATS refuses the closes of flows, so a drain may wait for flows that ended on another node; let the NATS user publish and subscribe to "+prefix+">", zap.Error(err))
		}
		return true
	}
	return errors.Is(err, nats.ErrSlowConsumer) && sub != nil && strings.HasPrefix(sub.Subject, prefix)
}

func appendSpan(b []byte, d time.Duration) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(min(d.Milliseconds(), maxIdle)))
}

// parseSpan leaves no rest if data is too short.
func parseSpan(data []byte) (d time.Duration, rest []byte) {
	if len(data) < spanSize {
		return 0, nil
	}
	return flows.Millis(binary.BigEndian.Uint32(data)).Duration(), data[spanSize:]
}
