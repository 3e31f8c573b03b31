package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/server/admin"
	"github.com/weir-lb/weir/internal/server/capture"
)

// Capture implements admin.Daemon.
func (d *daemon) Capture(ctx context.Context, r admin.CaptureRequest, w io.Writer) error {
	filter, err := capture.Compile(r.Filter)
	if err != nil {
		return fmt.Errorf("%w: %w", admin.ErrBadCapture, err)
	}
	stream := capture.Stream{Snap: r.Snap, Count: r.Count}
	for _, p := range d.control.Snapshot().Config.Ports {
		stream.Ports = append(stream.Ports, p.Name)
	}
	if stream.Source, err = d.plane.Capture(handle.CaptureOptions{Filter: filter, OnlyDrops: r.OnlyDrops, Snap: r.Snap}); err != nil {
		return err
	}
	d.log.Info("capture started", zap.String("filter", r.Filter))
	err = errors.Join(stream.Send(ctx, w), stream.Source.Close())
	d.log.Info("capture ended", zap.Uint64("lost", stream.Source.Lost()))
	return err
}
