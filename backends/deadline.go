package backends

import (
	"time"

	"go.uber.org/zap"
)

// deadlinePoll bounds a wait for a deadline, because timers miss a step of the wall clock.
const deadlinePoll = time.Second

// applyDeadlines takes the flows from the backends whose drains have timed out. It does so only if
// there is a backend to move them to, because otherwise their packets would just be dropped.
func (p *pool) applyDeadlines(backends []Backend, canMove bool) {
	p.due = time.Time{}
	for i := range backends {
		switch b := &backends[i]; {
		case b.Deadline.IsZero():
		case time.Now().Before(b.Deadline):
			p.due = earlier(p.due, b.Deadline)
		case canMove:
			b.TimedOut, b.KeepsFlows = true, false
		default:
			b.Overdue = b.KeepsFlows
		}
	}
}

// earlier takes the zero time as never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// nextDeadline fires when a drain may have timed out. It is nil if none is waiting.
func (c *Controller) nextDeadline() <-chan time.Time {
	var due time.Time
	for _, p := range c.pools {
		due = earlier(due, p.due)
	}
	if due.IsZero() {
		return nil
	}
	return time.After(min(time.Until(due), deadlinePoll))
}

// expireDrains rebuilds the services in which a deadline has passed.
func (c *Controller) expireDrains() {
	e, before := edit{}, c.Snapshot()
	for i, p := range c.pools {
		if !p.due.IsZero() && !time.Now().Before(p.due) {
			e[i] = p
		}
	}
	if err := c.commit(e); err != nil {
		c.options.Log.Error("cannot end a drain that timed out", zap.Error(err))
		return
	}
	for i, p := range e {
		for j, b := range c.Snapshot().Services[i].Backends {
			names := []zap.Field{zap.String("service", p.config.Name), zap.String("backend", p.config.Backends[j].Name)}
			switch was := &before.Services[i].Backends[j]; {
			case b.TimedOut && !was.TimedOut:
				c.options.Log.Info("the drain timed out, so its flows move", names...)
			case b.Overdue && !was.Overdue:
				c.options.Log.Warn("the drain timed out, but its flows stay until another backend can take them", names...)
			}
		}
	}
}
