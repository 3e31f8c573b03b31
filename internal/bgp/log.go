package bgp

import (
	"context"
	"log/slog"
	"strings"

	"go.uber.org/zap"
)

// logHandler takes GoBGP's log, which is the only place where it says why an attempt to connect failed.
// It passes on the causes of errors alone, since other attributes can hold a peer's whole settings.
type logHandler struct{ state *state }

func (logHandler) Enabled(context.Context, slog.Level) bool { return true }
func (h logHandler) WithAttrs([]slog.Attr) slog.Handler     { return h }
func (h logHandler) WithGroup(string) slog.Handler          { return h }

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	switch {
	case r.Message == "failed to connect":
		h.state.fail(cause(r))
	case r.Message == "sent notification", r.Message == "received notification":
		h.state.fail(r.Message + ": " + cause(r))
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
		case "Code", "Subcode":
			parts = append(parts, strings.ToLower(a.Key)+" "+a.Value.String())
		}
	}
	return strings.Join(parts, ", ")
}
