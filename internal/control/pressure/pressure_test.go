package pressure

import (
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/weir-lb/weir/internal/report"
)

func TestWarnsOnceAMinuteAndOnlyOfConversations(t *testing.T) {
	core, logs := observer.New(zap.WarnLevel)
	w, start := &watcher{log: zap.New(core), evicted: map[string]uint64{}}, time.Now()
	for _, step := range []struct {
		second  int
		evicted report.FlowKinds
		level   report.RiskLevel
		want    string
	}{
		{0, report.FlowKinds{Conversation: 5}, report.NoRisk, ""},
		{5, report.FlowKinds{Conversation: 5, HalfOpen: 1e6}, report.MinorRisk, ""},
		{10, report.FlowKinds{Conversation: 6}, report.NoRisk, "overflow"},
		{69, report.FlowKinds{Conversation: 9}, report.SeriousRisk, ""},
		{70, report.FlowKinds{Conversation: 9}, report.SeriousRisk, "at risk"},
		{200, report.FlowKinds{Conversation: 9}, report.NoRisk, ""},
	} {
		w.look(&report.Status{
			ChangeRisk: report.Risk{Level: step.level}, Services: []report.Service{{Name: "web", Flows: report.ServiceFlows{Evicted: step.evicted}}},
		}, start.Add(time.Duration(step.second)*time.Second))
		if got := logs.TakeAll(); len(got) != min(len(step.want), 1) || len(got) > 0 && !strings.Contains(got[0].Message, step.want) {
			t.Errorf("at %d s: got %v, want %q", step.second, got, step.want)
		}
	}
}
