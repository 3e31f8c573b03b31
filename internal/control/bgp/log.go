package bgp

import (
	"context"
	"log/slog"
	"strings"

	wire "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"go.uber.org/zap"
)

// logHandler takes GoBGP's log, which is the only place where it says why an attempt to connect failed.
// It logs only the causes of errors, because other attributes can hold a peer's password.
type logHandler struct{ state *state }

func (logHandler) Enabled(context.Context, slog.Level) bool { return true }
func (h logHandler) WithAttrs([]slog.Attr) slog.Handler     { return h }
func (h logHandler) WithGroup(string) slog.Handler          { return h }

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	switch {
	case r.Message == "failed to connect":
		h.state.fail(cause(r))
	case r.Message == "outgoing connection IO error":
		h.state.fail("the router closed the connection; check that it has this node's address as a neighbour")
	case r.Message == "sent notification":
		h.state.fail("notification-sent " + notification(r))
	case r.Level >= slog.LevelWarn:
		h.state.log.Warn("BGP trouble", zap.String("event", r.Message), zap.String("cause", cause(r)))
	}
	return nil
}

func cause(r slog.Record) string {
	var parts []string
	for a := range r.Attrs {
		switch a.Key {
		case "Error", "Err", "Reason":
			parts = append(parts, a.Value.String())
		}
	}
	return strings.Join(parts, ", ")
}

func notification(r slog.Record) string {
	numbers := map[string]uint8{}
	for a := range r.Attrs {
		if a.Value.Kind() == slog.KindInt64 {
			numbers[a.Key] = uint8(a.Value.Int64())
		}
	}
	return wire.NewNotificationErrorCode(numbers["Code"], numbers["Subcode"]).String()
}
