package health

import (
	"context"
	"io"
	"net"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/agent"
	"github.com/weir-lb/weir/internal/ratelimit"
)

// replyInterval is the least time between reports of agents' replies.
const replyInterval = 250 * time.Millisecond

// An asker gathers agents' replies for the controller.
type asker struct {
	log     *zap.Logger
	replies chan backends.AgentReply
	warned  ratelimit.Warning
}

// AskAgents asks the agents of the controller's backends, through every reload, until ctx ends. They have a
// limit of their own on connections, so that silent ones delay no health check.
func AskAgents(ctx context.Context, control *backends.Controller, route Router, log *zap.Logger) {
	a := &asker{log: log, replies: make(chan backends.AgentReply)}
	var reporter sync.WaitGroup
	reporter.Go(func() { a.report(control) })
	(&scheduler{route: route, log: log, probe: a.ask, limit: max(1, probeLimit()/2), agents: true}).run(ctx, control)
	close(a.replies)
	reporter.Wait()
}

// ask never fails, because a silent agent says nothing of its backend.
func (a *asker) ask(ctx context.Context, d dialer, c *backends.Check) error {
	asking, cancel := context.WithTimeout(ctx, time.Duration(c.Timeout))
	defer cancel()
	reply := backends.AgentReply{Check: c}
	if err := d.withConn(asking, "tcp", c.Target.String(), func(conn net.Conn) error {
		if c.Path != "" {
			_, _ = io.WriteString(conn, c.Path) // an agent may answer and close without reading
		}
		line, err := agent.Read(conn)
		reply.State, reply.Problem = agent.Parse(line)
		return err
	}); err != nil {
		reply.Problem = cause(c, err)
	}
	if ctx.Err() != nil {
		return nil //nolint:nilerr // weir is stopping
	}
	if reply.Problem != "" && a.warned.Allow(time.Now()) {
		a.log.Warn("an agent is silent or garbled, so its earlier answers stand; `weir status` shows each such agent",
			zap.Stringer("agent", c.Target), zap.String("problem", reply.Problem))
	}
	a.replies <- reply
	return nil
}

func (a *asker) report(control *backends.Controller) {
	var batch []backends.AgentReply
	var due <-chan time.Time
	for {
		select {
		case reply, open := <-a.replies:
			if !open {
				return
			}
			if batch = append(batch, reply); due == nil {
				due = time.After(replyInterval)
			}
		case <-due:
			if err := control.ReportAgents(batch); err != nil {
				a.log.Error("cannot apply the agents' replies", zap.Error(err))
			}
			batch, due = batch[:0], nil
		}
	}
}
