package replay

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

var epoch = time.Unix(1_700_000_000, 0)

func pcapOf(tb testing.TB, offsets ...time.Duration) []byte {
	tb.Helper()
	var file bytes.Buffer
	w := newPcapWriter(&file, true)
	for _, offset := range offsets {
		_ = w.write(make([]byte, 60), epoch.Add(offset)) // flush reports it
	}
	if err := w.flush(); err != nil {
		tb.Fatal(err)
	}
	return file.Bytes()
}

func TestBurstsFollowTheClock(t *testing.T) {
	const us = time.Microsecond
	path := filepath.Join(t.TempDir(), "in.pcap")
	if err := os.WriteFile(path, pcapOf(t, 0, 600*us, 1000*us, 1001*us, -time.Hour, -time.Hour, time.Second), 0o600); err != nil {
		t.Fatal(err)
	}
	in, err := loadCapture(path, []stage{{config: &config.Config{Ports: []config.Port{{}}}}})
	if err != nil {
		t.Fatal(err)
	}
	defer in.file.Close()
	type cut struct {
		packets int
		now     time.Duration
	}
	var got []cut
	err = onDevice(in, config.Port{}, nil, func(device nic.Queue) error {
		return toFile(os.DevNull, in, device, time.Hour, func(q *queue) error {
			for _, limit := range []uint64{9, 2, 9, 9} {
				burst, now, err := q.next(limit)
				if err != nil {
					return err
				}
				got = append(got, cut{len(burst), now})
			}
			return nil
		})
	})
	if want := []cut{{3, 0}, {2, 1001 * us}, {1, 1001 * us}, {1, time.Second}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestClock(t *testing.T) {
	const maxGap = 10_000
	for name, c := range map[string]struct{ stamps, want []int }{
		"a long silence is shortened":     {[]int{0, 5, 1e9, 1e9 + 1}, []int{0, 5, 5 + maxGap, 6 + maxGap}},
		"a little disorder adds nothing":  {[]int{0, 5, 4, 6}, []int{0, 5, 4, 6}},
		"time goes on after a jump back":  {[]int{0, 5, -900, -800, 4, 20}, []int{0, 5, 5, 105, 105, 121}},
		"a stray early packet is no gap":  {[]int{0, 5, -1e9, 6, -500, 7}, []int{0, 5, 5, 6, 6, 7}},
		"a stray late one stops no clock": {[]int{0, 1e9, 5, 65}, []int{0, maxGap, maxGap, maxGap + 60}},
		"two clocks count once":           {[]int{0, -900, 10, -890, 20, -880}, []int{0, 0, 10, 10, 20, 20}},
	} {
		clock := clock{maxGap: maxGap * time.Second}
		var got []int
		for _, s := range c.stamps {
			got = append(got, int(clock.elapsed(epoch.Add(time.Duration(s)*time.Second))/time.Second))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
