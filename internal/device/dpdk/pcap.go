package dpdk

/*
#include <rte_mbuf_dyn.h>

static int timestamp_offset(void) { return rte_mbuf_dynfield_lookup(RTE_MBUF_DYNFIELD_TIMESTAMP_NAME, NULL); }
*/
import "C"

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/internal/packet/nic"
)

func timestampOffset() int { return int(C.timestamp_offset()) }

// Timestamp is when a packet received from net_pcap was captured, to the microsecond.
func (r *Runtime) Timestamp(m *nic.Mbuf) time.Time {
	if r.timestamp < 0 {
		return time.Time{}
	}
	return time.UnixMicro(*(*int64)(unsafe.Add(unsafe.Pointer(m), r.timestamp)))
}

// loopedPackets is how many mbufs net_pcap keeps for itself to repeat a queue's file.
func (d *device) loopedPackets(queue int) (int, error) {
	files := d.args("rx_pcap")
	if !d.is("pcap") || queue >= len(files) || !slices.Contains(d.args("infinite_rx"), "1") {
		return 0, nil
	}
	n, err := countPackets(files[queue])
	if err != nil {
		return 0, fmt.Errorf("read the capture %q: %w", files[queue], err)
	}
	return n, nil
}

func countPackets(path string) (int, error) {
	f, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	var packets gopacket.ZeroCopyPacketDataSource
	if packets, err = pcapgo.NewReader(f); err != nil {
		if packets, err = pcapgo.NewNgReader(io.NewSectionReader(f, 0, 1<<62), pcapgo.DefaultNgReaderOptions); err != nil {
			return 0, errors.New("it is neither pcap nor pcapng")
		}
	}
	for n := 0; ; n++ {
		if _, _, err := packets.ZeroCopyReadPacketData(); errors.Is(err, io.EOF) {
			return n, nil
		} else if err != nil {
			return 0, err
		}
	}
}
