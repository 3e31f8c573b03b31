package config

import (
	"fmt"
	"time"
)

const (
	minAgentInterval = 100 * time.Millisecond
	minSlowStart     = time.Second
	maxAgentSend     = 1024
)

// Agent says how to ask each backend of a service for its load, in HAProxy's agent-check protocol.
type Agent struct {
	Port uint16 `json:"port"`
	// Interval is also how long an answer may take.
	Interval Duration `json:"interval"`
	// Send is written to the agent before it answers.
	Send string `json:"send,omitzero"`
}

// readLoad reads the keys that let weights change by themselves.
func (s *Service) readLoad(service object) {
	s.SlowStart = service.get("slow_start").duration(0, minSlowStart)
	v := service.get("agent")
	if o, ok := v.object("port", "interval", "send"); ok && v.present() {
		s.Agent = Agent{
			Port:     o.get("port").required().port(0),
			Interval: o.get("interval").duration(2*time.Second, minAgentInterval),
			Send:     scalar(o.get("send"), "", parseAgentSend),
		}
	}
}

func parseAgentSend(s string) (string, error) {
	if len(s) > maxAgentSend {
		return "", fmt.Errorf("is %d bytes long; the limit is %d", len(s), maxAgentSend)
	}
	return s, nil
}
