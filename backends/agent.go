package backends

import (
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/agent"
)

// loggedAgents is the most changes of agents' states that one report logs.
const loggedAgents = 20

// An Agent is what a backend's agent has asked for. It is zero in a service without one.
type Agent struct {
	// Check says where and how often to ask. Its Path is the text to send.
	Check *Check
	agent.State
	// Asked says that a first question has had an answer, or failed.
	Asked bool
	// Problem says what was wrong with the last answer.
	Problem string
	// Held says that a new percentage waits, because a change could break flows now.
	Held bool
}

// An AgentReply is the outcome of one question. Its State is zero if the agent gave no answer.
type AgentReply struct {
	Check   *Check
	State   agent.State
	Problem string
}

// setAgent carries what an agent has said over to a new config.
func (m *member) setAgent(s *config.Service, b *config.Backend, sameServer bool) {
	if s.Agent.Port == 0 || !sameServer {
		m.agent, m.wanted = Agent{}, agent.State{}
	}
	check := Check{
		Health: config.Health{Type: "agent", Interval: s.Agent.Interval, Timeout: s.Agent.Interval, Path: s.Agent.Send},
		Target: netip.AddrPortFrom(b.Address, s.Agent.Port),
	}
	if s.Agent.Port != 0 && (m.agent.Check == nil || *m.agent.Check != check) {
		m.agent.Check = new(check)
	}
}

// followAgent puts in force what the agent wants. With hold, a percentage waits, unless it starts or stops new flows.
func (m *member) followAgent(hold bool) {
	next, now := m.wanted, m.agent.Percentage()
	differs := now != next.Percentage() || m.agent.Weight != next.Weight
	if m.agent.Held = hold && differs && now > 0 && next.Percentage() > 0; m.agent.Held {
		next = next.WithLoadOf(m.agent.State)
	}
	m.agent.State = next
}

type agentChange struct {
	service, backend string
	state            agent.State
}

// ReportAgents takes agents' replies, and ignores those to questions that a reload has replaced. A new
// state is in force when it returns. Percentages wait for the next step, which is at most a second away.
func (c *Controller) ReportAgents(replies []AgentReply) error {
	var changes []agentChange
	var before, after *Snapshot
	err := c.call(func() error {
		e := edit{}
		for _, r := range replies {
			at, ok := c.checked[r.Check]
			if !ok {
				continue
			}
			p := c.pools[at.service]
			m := &p.members[at.backend]
			next := m.wanted.After(r.State)
			changed := next.Word() != m.wanted.Word() || next.Drains() != m.wanted.Drains()
			if changed {
				changes = append(changes, agentChange{p.config.Name, p.config.Backends[at.backend].Name, next})
			}
			if changed || !m.agent.Asked {
				e[at.service] = p
			}
			if next != m.wanted || r.Problem != m.agent.Problem {
				p.nextStep = time.Now()
			}
			m.wanted, m.agent.Asked, m.agent.Problem = next, true, r.Problem
		}
		before = c.Snapshot()
		c.followAgents(e)
		err := c.commit(e)
		after = c.Snapshot()
		return err
	})
	if err == nil {
		c.logAgents(changes)
		c.logOutages(before, after)
	}
	return err
}

// followAgents applies the agents' wishes in the pools of an edit.
func (c *Controller) followAgents(e edit) {
	for _, p := range e {
		hold := c.options.AtRisk != nil && p.config.Agent.Port != 0 && len(p.members) > 0 && c.options.AtRisk(p.members[0].id)
		for j := range p.members {
			p.members[j].followAgent(hold)
		}
	}
}

func (c *Controller) logAgents(changes []agentChange) {
	for _, change := range changes[:min(len(changes), loggedAgents)] {
		level := zap.InfoLevel
		if change.state.IsDown() {
			level = zap.WarnLevel
		}
		c.options.Log.Log(level, "an agent changed its backend's state", zap.String("service", change.service),
			zap.String("backend", change.backend), zap.Stringer("says", change.state))
	}
	if more := len(changes) - loggedAgents; more > 0 {
		c.options.Log.Info("more agents changed their backends' states; see `weir status`", zap.Int("backends", more))
	}
}
