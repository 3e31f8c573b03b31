package replay

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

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
	in, err := loadCapture(path)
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
		return toFile(os.DevNull, in, device, func(q *queue) error {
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

// FuzzCapture checks that any file is either refused or copied whole.
func FuzzCapture(f *testing.F) {
	var pcapng bytes.Buffer
	w, err := pcapgo.NewNgWriter(&pcapng, layers.LinkTypeEthernet)
	if err != nil {
		f.Fatal(err)
	}
	_ = w.WritePacket(gopacket.CaptureInfo{Timestamp: epoch, CaptureLength: 3, Length: 60}, []byte{1, 2, 3}) // Flush reports it
	if err := w.Flush(); err != nil {
		f.Fatal(err)
	}
	f.Add(pcapng.Bytes())
	f.Add(pcapOf(f, 0, time.Second))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := os.CreateTemp(t.TempDir(), "")
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		c := &capture{file: file}
		if c.copyFrom(bytes.NewReader(data)) != nil {
			return
		}
		packets, err := c.reread()
		var reads uint64
		for ; err == nil; reads++ {
			_, _, err = readPacket(packets)
		}
		if err != io.EOF || reads != c.packets+1 { //nolint:errorlint // only a bare EOF is a clean end
			t.Errorf("%d packets copied, but read %d ends with %v", c.packets, reads, err)
		}
	})
}
