package metrics

import (
	"fmt"
	"sync"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

const (
	// stallTime is how long an lcore may stand still and count as alive.
	stallTime = 2 * time.Second
	// verdictLife spares the flow tables, which each status walks, from a flood of probes.
	verdictLife = time.Second
)

// A pulse says whether every lcore's loop is turning.
type pulse struct {
	gatherer *gatherer
	patience time.Duration

	mu      sync.Mutex
	taken   time.Time
	verdict error
}

func (p *pulse) check() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.taken) > verdictLife {
		p.verdict = p.take()
		p.taken = time.Now()
	}
	return p.verdict
}

// take finds nothing wrong with a weir that is starting or stopping.
func (p *pulse) take() error {
	before, err := p.gatherer.observe(nil)
	if err != nil {
		return nil
	}
	for pause, waited := 5*time.Millisecond, time.Duration(0); ; pause *= 2 {
		time.Sleep(min(pause, p.patience-waited))
		waited += pause
		after, err := p.gatherer.observe(nil)
		if err != nil {
			return nil
		}
		if err := stalled(before.Lcores, after.Lcores); err == nil || waited >= p.patience {
			return err
		}
	}
}

func stalled(before, after []report.Lcore) error {
	for i := range before {
		if after[i].Polls == before[i].Polls {
			return fmt.Errorf("lcore %d has stopped polling", i)
		}
	}
	return nil
}
