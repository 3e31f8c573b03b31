package top

import (
	"context"
	"errors"
	"time"

	tea "charm.land/bubbletea/v2"
)

// firstWait gets figures onto the screen soon, however long the interval.
const firstWait = 250 * time.Millisecond

// Show takes over the terminal until the user quits. Weir must be running at first.
func Show(ctx context.Context, source Source, interval time.Duration) error {
	m := &meter{source: source}
	if _, err := m.read(ctx); err != nil {
		return err
	}
	s := &screen{interval: interval, read: func(time.Time) tea.Msg {
		r, err := m.read(ctx)
		return reading{r, err}
	}}
	_, err := tea.NewProgram(s, tea.WithContext(ctx)).Run()
	if errors.Is(err, tea.ErrInterrupted) {
		return nil
	}
	return err
}

type reading struct {
	rates *rates
	err   error
}

// A screen is the tea.Model. While weir is unreachable it shows the last rates, marked as old.
type screen struct {
	read     func(time.Time) tea.Msg
	interval time.Duration

	width, height int
	rates         *rates
	rows          []row
	problem       error
	first         int // of the rows in sight
}

// A row shows a backend. If backend is nil, it is the service's heading.
type row struct {
	service *serviceRates
	backend *backendRates
}

func (s *screen) Init() tea.Cmd { return tea.Tick(min(firstWait, s.interval), s.read) }

func (s *screen) Update(message tea.Msg) (tea.Model, tea.Cmd) {
	var next tea.Cmd
	switch m := message.(type) {
	case tea.WindowSizeMsg:
		s.width, s.height = m.Width, m.Height
	case tea.KeyPressMsg:
		next = s.press(m.String())
	case reading:
		s.take(m)
		next = tea.Tick(s.interval, s.read)
	}
	s.first = max(min(s.first, len(s.rows)-s.visibleRows()), 0)
	return s, next
}

func (s *screen) take(r reading) {
	if r.err != nil {
		s.problem = r.err
	}
	if r.rates == nil {
		return
	}
	s.rates, s.rows, s.problem = r.rates, s.rows[:0], nil
	for i := range s.rates.Services {
		service := &s.rates.Services[i]
		s.rows = append(s.rows, row{service, nil})
		for j := range service.Backends {
			s.rows = append(s.rows, row{service, &service.Backends[j]})
		}
	}
}

func (s *screen) press(key string) tea.Cmd {
	switch key {
	case "q", "esc", "ctrl+c":
		return tea.Quit
	case "ctrl+z":
		return tea.Suspend
	case "down", "j":
		s.first++
	case "up", "k":
		s.first--
	case "pgdown", "space":
		s.first += s.visibleRows()
	case "pgup", "b":
		s.first -= s.visibleRows()
	case "home", "g":
		s.first = 0
	case "end", "G":
		s.first = len(s.rows)
	}
	return nil
}
