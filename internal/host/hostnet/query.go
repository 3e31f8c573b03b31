package hostnet

import (
	"errors"
	"iter"
	"net/netip"

	"golang.org/x/sys/unix"
)

// A querier asks the kernel one question at a time, without allocating.
type querier struct {
	socket
	sequence uint32
}

func openQuerier() (*querier, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	// With this the kernel dumps only the table that is asked for. Before Linux 4.20 it dumps them all.
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	q, timeout := &querier{socket: socket{fd: fd, in: make([]byte, 64<<10)}}, unix.NsecToTimeval(int64(dumpTimeout))
	if err := unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout); err != nil {
		q.close()
		return nil, err
	}
	return q, nil
}

// begin starts a request. It returns the request's fixed part, zeroed, to fill in before any attribute is added.
func (q *querier) begin(kind, flags uint16, size int) []byte {
	q.sequence++
	b := native.AppendUint16(native.AppendUint32(q.out[:0], 0), kind)
	b = native.AppendUint32(native.AppendUint16(b, unix.NLM_F_REQUEST|flags), q.sequence)
	q.out = append(b, make([]byte, 4+size)...)
	return q.out[unix.SizeofNlMsghdr:]
}

func (q *querier) addNumber(kind uint16, n uint32) {
	q.out = native.AppendUint32(native.AppendUint16(native.AppendUint16(q.out, unix.SizeofRtAttr+4), kind), n)
}

func (q *querier) addAddress(kind uint16, addr netip.Addr) {
	wide, size := addr.As16(), addr.BitLen()/8
	q.out = append(native.AppendUint16(native.AppendUint16(q.out, uint16(unix.SizeofRtAttr+size)), kind), wide[16-size:]...)
}

// errTooMany ends a dump. The querier is of no further use, because the kernel has the rest waiting.
var errTooMany = errors.New("too many entries")

// exchange sends the request and passes on the body of each answer, up to limit.
func (q *querier) exchange(limit int, handle func(body []byte)) (result error) {
	native.PutUint32(q.out, uint32(len(q.out)))
	dump := native.Uint16(q.out[6:])&unix.NLM_F_DUMP != 0
	if _, err := unix.Write(q.fd, q.out); err != nil {
		return err
	}
	for done := false; !done; {
		n, err := unix.Read(q.fd, q.in)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		eachMessage(q.in[:n], func(m message) {
			switch {
			case done || m.sequence != q.sequence:
			case m.kind == unix.NLMSG_ERROR || m.kind == unix.NLMSG_DONE:
				if done = true; m.errno() != 0 {
					result = m.errno()
				}
			case limit == 0:
				done, result = true, errTooMany
			default:
				handle(m.body)
				done, limit = !dump, limit-1
			}
		})
	}
	return result
}

// attributes yields the type and value of each attribute that follows a fixed part of this size.
func attributes(body []byte, fixed int) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for b := skip(body, fixed); len(b) >= unix.SizeofRtAttr; {
			size := int(native.Uint16(b))
			if size < unix.SizeofRtAttr || size > len(b) || !yield(native.Uint16(b[2:])&^unix.NLA_F_NESTED, b[unix.SizeofRtAttr:size]) {
				return
			}
			b = skip(b, size)
		}
	}
}

func number(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return native.Uint32(value)
}

func address(value []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(value)
	return addr
}
