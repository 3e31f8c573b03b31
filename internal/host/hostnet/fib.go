package hostnet

import (
	"errors"
	"math"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	rtaNexthopID  = 30 // RTA_NH_ID
	sizeofNhMsg   = 8
	sizeofNhGroup = 8
	noLimit       = math.MaxInt
)

var families = [...]byte{unix.AF_INET, unix.AF_INET6}

// A kernelRoute is a route as the kernel states it.
type kernelRoute struct {
	prefix        netip.Prefix
	kind, tos     byte
	table, metric uint32
	mtu           int
	source        netip.Addr
	object        uint32 // the id of its nexthop object, or 0
	hops          []kernelHop
}

type kernelHop struct {
	link    int
	gateway netip.Addr
	weight  int
	// unusable means that it is dead, or needs an encapsulation.
	unusable bool
}

// rejects reports whether the route is there to stop packets.
func (k *kernelRoute) rejects() bool {
	return k.kind == unix.RTN_BLACKHOLE || k.kind == unix.RTN_UNREACHABLE || k.kind == unix.RTN_PROHIBIT || k.kind == unix.RTN_THROW
}

// decode reads a route message, reusing k's memory.
func (k *kernelRoute) decode(body []byte) {
	if *k = (kernelRoute{hops: k.hops[:0]}); len(body) < unix.SizeofRtMsg {
		return
	}
	k.tos, k.kind = body[3], body[7]
	dst, only := netip.IPv6Unspecified(), kernelHop{weight: 1, unusable: number(body[8:])&unix.RTNH_F_DEAD != 0}
	if body[0] == unix.AF_INET {
		dst = netip.IPv4Unspecified()
	}
	for kind, value := range attributes(body, unix.SizeofRtMsg) {
		switch kind {
		case unix.RTA_DST:
			dst = address(value)
		case unix.RTA_TABLE:
			k.table = number(value)
		case unix.RTA_PRIORITY:
			k.metric = number(value)
		case unix.RTA_PREFSRC:
			k.source = address(value)
		case rtaNexthopID:
			k.object = number(value)
		case unix.RTA_METRICS:
			k.mtu = mtuMetric(value)
		case unix.RTA_MULTIPATH:
			k.decodeMultipath(value)
		default:
			only.set(kind, value)
		}
	}
	if k.prefix = netip.PrefixFrom(dst, int(body[1])); len(k.hops) == 0 && only.link != 0 {
		k.hops = append(k.hops, only)
	}
}

func mtuMetric(metrics []byte) int {
	for kind, value := range attributes(metrics, 0) {
		if kind == unix.RTAX_MTU {
			return int(number(value))
		}
	}
	return 0
}

func (k *kernelRoute) decodeMultipath(b []byte) {
	for len(b) >= unix.SizeofRtNexthop {
		size := int(native.Uint16(b))
		if size < unix.SizeofRtNexthop || size > len(b) {
			return
		}
		hop := kernelHop{link: int(number(b[4:])), weight: int(b[3]) + 1, unusable: b[2]&unix.RTNH_F_DEAD != 0}
		for kind, value := range attributes(b[:size], unix.SizeofRtNexthop) {
			hop.set(kind, value)
		}
		k.hops, b = append(k.hops, hop), skip(b, size)
	}
}

func (h *kernelHop) set(kind uint16, value []byte) {
	switch kind {
	case unix.RTA_OIF:
		h.link = int(number(value))
	case unix.RTA_GATEWAY:
		h.gateway = address(value)
	case unix.RTA_VIA: // a family, then an address
		h.gateway = address(value[min(2, len(value)):])
	case unix.RTA_ENCAP:
		h.unusable = true
	}
}

// eachRoute passes on the routes of one table. It gives up after limit in either family.
func (q *querier) eachRoute(table uint32, limit int, visit func(*kernelRoute)) error {
	var k kernelRoute
	for _, family := range families {
		q.begin(unix.RTM_GETROUTE, unix.NLM_F_DUMP, unix.SizeofRtMsg)[0] = family
		q.addNumber(unix.RTA_TABLE, table)
		err := q.exchange(limit, func(body []byte) {
			if k.decode(body); k.table == table && body[0] == family && number(body[8:])&unix.RTM_F_CLONED == 0 {
				visit(&k)
			}
		})
		if err != nil && !errors.Is(err, unix.ENOENT) { // a table exists only once it has had a route
			return err
		}
	}
	return nil
}

// TablePrefixes lists the destinations in one routing table, without reading the others.
func TablePrefixes(table int) (prefixes []netip.Prefix, err error) {
	q, err := openQuerier()
	if err != nil {
		return nil, err
	}
	defer q.close()
	err = q.eachRoute(uint32(table), noLimit, func(k *kernelRoute) { prefixes = append(prefixes, k.prefix) })
	return prefixes, err
}

// match sets k to the route that the kernel would use for dst. The source and the link are optional.
// If there is no such route, k's kind is RTN_UNSPEC.
func (q *querier) match(k *kernelRoute, dst, source netip.Addr, link int) error {
	fixed := q.begin(unix.RTM_GETROUTE, 0, unix.SizeofRtMsg)
	if fixed[0], fixed[1] = unix.AF_INET6, byte(dst.BitLen()); dst.Is4() {
		fixed[0] = unix.AF_INET
	}
	fixed[2] = byte(source.BitLen())
	native.PutUint32(fixed[8:], unix.RTM_F_FIB_MATCH)
	q.addAddress(unix.RTA_DST, dst)
	if source.IsValid() {
		q.addAddress(unix.RTA_SRC, source)
	}
	if link != 0 {
		q.addNumber(unix.RTA_OIF, uint32(link))
	}
	k.decode(nil)
	switch err := q.exchange(1, k.decode); {
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.EHOSTUNREACH), errors.Is(err, unix.EACCES):
		k.kind, k.prefix = unix.RTN_BLACKHOLE, netip.PrefixFrom(dst, 0) // the kernel does not say which prefix
	case errors.Is(err, unix.ENETUNREACH), errors.Is(err, unix.ENODEV), errors.Is(err, unix.EOPNOTSUPP):
	case err != nil:
		return err
	case k.object != 0 && len(k.hops) == 0:
		return q.expand(k)
	}
	return nil
}

// expand reads the hops of k's nexthop object, which a route has only in compatibility mode.
func (q *querier) expand(k *kernelRoute) error {
	type member struct{ id, weight int }
	var room [16]member
	members := append(room[:0], member{int(k.object), 1})
	for i := 0; i < len(members); i++ { // a group adds its members
		q.begin(unix.RTM_GETNEXTHOP, 0, sizeofNhMsg)
		q.addNumber(unix.NHA_ID, uint32(members[i].id))
		hop := kernelHop{weight: members[i].weight}
		err := q.exchange(1, func(body []byte) {
			for kind, value := range attributes(body, sizeofNhMsg) {
				switch kind {
				case unix.NHA_GROUP:
					for ; len(value) >= sizeofNhGroup; value = value[sizeofNhGroup:] {
						members = append(members, member{int(number(value)), int(value[5])<<8 + int(value[4]) + 1})
					}
				case unix.NHA_OIF:
					hop.link = int(number(value))
				case unix.NHA_GATEWAY:
					hop.gateway = address(value)
				case unix.NHA_ENCAP:
					hop.unusable = true
				}
			}
		})
		if err != nil && !errors.Is(err, unix.ENOENT) { // it has just gone, and a notification will say so
			return err
		}
		if hop.link != 0 {
			k.hops = append(k.hops, hop)
		}
	}
	return nil
}

// hasPolicy reports whether a rule could send the host's own packets anywhere but to the main table.
func (q *querier) hasPolicy() (found bool, err error) {
	for _, family := range families {
		q.begin(unix.RTM_GETRULE, unix.NLM_F_DUMP, unix.SizeofRtMsg)[0] = family
		err := q.exchange(noLimit, func(body []byte) { found = found || body[0] == family && isPolicy(body) })
		if err != nil && !errors.Is(err, unix.EAFNOSUPPORT) && !errors.Is(err, unix.EOPNOTSUPP) { // a kernel without rules
			return false, err
		}
	}
	return found, nil
}

// isPolicy reads a struct fib_rule_hdr and its attributes.
func isPolicy(rule []byte) bool {
	if len(rule) < unix.SizeofRtMsg {
		return false
	}
	inverted := number(rule[8:])&unix.FIB_RULE_INVERT != 0
	for kind, value := range attributes(rule, unix.SizeofRtMsg) {
		if !inverted && (kind == unix.FRA_IIFNAME && string(value) != "lo\x00" || kind == unix.FRA_FWMARK && number(value) != 0) {
			return false
		}
	}
	// The kernel's own three rules lead to the tables default, main and local.
	return rule[7] != unix.FR_ACT_TO_TBL || rule[4] < unix.RT_TABLE_DEFAULT
}
