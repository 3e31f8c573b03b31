package dpdk

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// messages is DPDK's log. It is a pipe that never blocks, so a driver that logs cannot stall an lcore.
// The pipe stays open for the life of the process, as DPDK's threads do.
type messages struct {
	log            *zap.Logger
	reader, writer int

	done      chan struct{}
	following sync.WaitGroup
	stop      func()
}

func newMessages(log *zap.Logger) (*messages, error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_NONBLOCK|unix.O_CLOEXEC); err != nil {
		return nil, fmt.Errorf("make a pipe for DPDK's log: %w", err)
	}
	m := &messages{log: log, reader: ends[0], writer: ends[1], done: make(chan struct{})}
	m.stop = sync.OnceFunc(func() {
		close(m.done)
		m.following.Wait()
		m.flush()
	})
	return m, nil
}

// take returns the lines written since the last call.
func (m *messages) take() (lines []string) {
	size, err := unix.IoctlGetInt(m.reader, unix.TIOCINQ)
	if err != nil || size == 0 {
		return nil
	}
	text := make([]byte, size)
	n, _ := unix.Read(m.reader, text)
	for line := range strings.Lines(string(text[:max(n, 0)])) {
		// The EAL repeats each fatal message without this mark.
		if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "EAL: FATAL:") {
			lines = append(lines, line)
		}
	}
	return slices.Compact(lines)
}

func (m *messages) flush() {
	for _, line := range m.take() {
		m.log.Info("DPDK", zap.String("says", line))
	}
}

// forward copies DPDK's messages to the log until stop.
func (m *messages) forward() {
	m.flush()
	m.following.Go(func() {
		for tick := time.Tick(time.Second); ; {
			select {
			case <-tick:
				m.flush()
			case <-m.done:
				return
			}
		}
	})
}
