package daemon

import (
	"regexp"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// offloadFix says how to stop frames beyond the MTU from arriving on an interface.
// A NIC merges them as it receives; a veth gets them uncut from its peer.
func offloadFix(name string) []zap.Field {
	fix, where := "ethtool -K "+shellWord(name)+" gro off lro off", "here"
	if link, err := netlink.LinkByName(name); err == nil && link.Type() == "veth" {
		fix = "ethtool -K " + shellWord(peerName(link.Attrs())) + " tx off tso off gso off"
		if link.Attrs().NetNsID >= 0 {
			where = "in the network namespace of the veth's other end"
		}
	}
	return []zap.Field{zap.String("interface", name), zap.String("fix", fix), zap.String("where", where)}
}

// peerName names a veth's other end, in whatever namespace, or gives a placeholder.
func peerName(veth *netlink.LinkAttrs) string {
	request, peer := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_ACK), nl.NewIfInfomsg(unix.AF_UNSPEC)
	peer.Index = int32(veth.ParentIndex)
	request.AddData(peer)
	if veth.NetNsID >= 0 {
		request.AddData(nl.NewRtAttr(unix.IFLA_TARGET_NETNSID, nl.Uint32Attr(uint32(veth.NetNsID))))
	}
	if answers, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK); err == nil && len(answers) == 1 {
		if link, err := netlink.LinkDeserialize(nil, answers[0]); err == nil {
			return link.Attrs().Name
		}
	}
	return "PEER"
}

var plainWord = regexp.MustCompile(`^[\w.-]+$`)

func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
