package soak

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/weir-lb/weir/test/lab"
)

const (
	// lasting connections are on backends that stay up, from the first step to the last.
	lasting = 1000
	// pace is the mean pause between a connection's requests.
	pace = time.Second
	// A few connections join every joinEvery, and leave once maxJoined more groups have.
	joinEvery, joinSize, maxJoined = 100 * time.Millisecond, 2, 100
)

// A crowd is all the connections.
type crowd struct {
	client  *lab.Host
	joining sync.WaitGroup
	stop    context.CancelFunc
	// door is held while a group joins.
	door sync.Mutex

	mu sync.Mutex
	// losses counts each backend's failures and removals.
	losses           map[string]int
	held, joined     []*group
	opened           int
	answered, broken int // by the groups that have left
	failure          error
}

// A group is connections that were opened together.
type group struct {
	*lab.Held
	losses map[string]int // until then
	broken int
	opened time.Time
}

func (c *crowd) open(ctx context.Context, vip, n int, list *[]*group) error {
	held, err := c.client.HoldAtPace(ctx, vips[vip], n, pace)
	if err != nil {
		return fmt.Errorf("a new connection failed: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	*list = append(*list, &group{Held: held, losses: maps.Clone(c.losses), opened: time.Now()})
	c.opened += n
	return nil
}

// hold opens n connections that stay to the end, half in each family.
func (c *crowd) hold(ctx context.Context, n int) error {
	return errors.Join(c.open(ctx, 0, n/2, &c.held), c.open(ctx, 1, n/2, &c.held))
}

func (c *crowd) startJoining(ctx context.Context) {
	var going context.Context
	going, c.stop = context.WithCancel(ctx)
	c.joining.Go(func() {
		for i := 0; lab.Sleep(going, joinEvery) == nil; i++ {
			if err := c.join(ctx, i%len(vips)); err != nil {
				c.mu.Lock()
				c.failure = err
				c.mu.Unlock()
				return
			}
		}
	})
}

func (c *crowd) join(ctx context.Context, vip int) error {
	c.door.Lock()
	defer c.door.Unlock()
	if err := c.open(ctx, vip, joinSize, &c.joined); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.joined) <= maxJoined {
		return nil
	}
	oldest := c.joined[0]
	c.joined = c.joined[1:]
	defer oldest.Close()
	err := c.judge(ctx, oldest)
	c.answered += oldest.Requests()
	c.broken += oldest.broken
	return err
}

// holdBack lets no connection join until release is called.
func (c *crowd) holdBack() (release func()) {
	c.door.Lock()
	return c.door.Unlock
}

func (c *crowd) stopJoining() {
	if c.stop != nil {
		c.stop()
		c.joining.Wait()
	}
}

// lose excuses the connections that a backend has now.
func (c *crowd) lose(backend string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.losses[backend]++
}

func (c *crowd) judge(ctx context.Context, g *group) error {
	breaks := g.Check(ctx)
	g.broken = len(breaks)
	breaks = slices.DeleteFunc(breaks, func(b lab.Break) bool { return c.losses[b.Backend] > g.losses[b.Backend] })
	if len(breaks) > 0 {
		return fmt.Errorf("%d of %d connections from %s broke though their backend stayed up, the first: %v",
			len(breaks), len(g.Placement), g.opened.Format(time.StampMilli), breaks[0])
	}
	return nil
}

// check sends a request on every connection, and fails if any has ever broken without an excuse.
func (c *crowd) check(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var judging errgroup.Group
	judging.SetLimit(16)
	for _, g := range slices.Concat(c.held, c.joined) {
		judging.Go(func() error { return c.judge(ctx, g) })
	}
	return errors.Join(c.failure, judging.Wait())
}

// totals counts the right answers and the broken connections, once the joining has stopped.
func (c *crowd) totals() (answered, broken int) {
	answered, broken = c.answered, c.broken
	for _, g := range slices.Concat(c.held, c.joined) {
		answered += g.Requests()
		broken += g.broken
	}
	return answered, broken
}

func (c *crowd) close() {
	c.stopJoining()
	for _, g := range slices.Concat(c.held, c.joined) {
		g.Close()
	}
}
