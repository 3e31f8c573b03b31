package report

import "testing"

func TestWeightTextNamesEveryCause(t *testing.T) {
	half, none := &Agent{State: "ready", Percent: 50}, &Agent{State: "ready"}
	for want, b := range map[string]Backend{
		"10":                                    {Health: "down"},
		"10 x 50% agent x 20% slow start = 1":   {Agent: half, SlowStart: &SlowStart{Percent: 20}, EffectiveWeight: 1},
		"10 x 50% agent, health down = 0":       {Agent: half, Health: "down"},
		"10 x 50% agent, health unknown = 0":    {Agent: half, Health: "unknown"},
		"10 x 0% agent = 0":                     {Agent: none},
		"10 x 0% agent, but use_all = 10":       {Agent: none, EffectiveWeight: 10},
		"10, agent says fail, but use_all = 10": {Agent: &Agent{State: "fail", Percent: 100}, EffectiveWeight: 10},
		"10, agent says weight 30 = 30":         {Agent: &Agent{State: "ready", Percent: 300, Weight: 30}, EffectiveWeight: 30},
	} {
		if b.Weight = 10; b.WeightText() != want {
			t.Errorf("got %q, want %q", b.WeightText(), want)
		}
	}
}
