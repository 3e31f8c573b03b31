package doctor

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/host/hostnet"
)

// An offload is a bit in the answer to an ethtool request.
type offload struct{ request, mask uint32 }

var (
	merging    = []offload{{unix.ETHTOOL_GGRO, 1}, {unix.ETHTOOL_GFLAGS, 1 << 15}} // ETH_FLAG_LRO
	segmenting = []offload{{unix.ETHTOOL_GTXCSUM, 1}, {unix.ETHTOOL_GTSO, 1}, {unix.ETHTOOL_GGSO, 1}}
)

// offloads checks an interface's offloads. It only warns, because weir segments most oversize frames.
func (e *checker) offloads(link string) {
	const harm = "oversize UDP frames are dropped, and TCP ones cut to a size that may be too large"
	o := hostnet.FindOffloader(link)
	if o.Elsewhere {
		e.addFinding("offloads", warn, fmt.Sprintf("the peer of %q is in another network namespace; if its offloads are on, %s", link, harm), "in that namespace, sudo "+o.Fix())
		return
	}
	kinds := merging
	if o.Peer {
		kinds = segmenting
	}
	switch on, err := anyOn(o.Device, kinds); {
	case err != nil:
		e.addFinding("offloads", warn, fmt.Sprintf("cannot read those of %q: %v", o.Device, err), "sudo "+o.Fix())
	case on:
		e.addFinding("offloads", warn, fmt.Sprintf("they are on for %q: %s", o.Device, harm), "sudo "+o.Fix())
	default:
		e.addFinding("offloads", ok, fmt.Sprintf("they are off for %q", o.Device), "")
	}
}

func anyOn(device string, offloads []offload) (bool, error) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, err
	}
	defer unix.Close(socket)
	for _, o := range offloads {
		value := [2]uint32{o.request} // struct ethtool_value
		if err := hostnet.Ethtool(socket, device, unsafe.Pointer(&value)); err != nil {
			return false, err
		}
		if value[1]&o.mask != 0 {
			return true, nil
		}
	}
	return false, nil
}
