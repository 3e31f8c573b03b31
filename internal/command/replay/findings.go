package replay

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/report"
)

// Result is what a replay reports. The JSON names are part of weir's interface.
type Result struct {
	report.Status
	// Capture is nil if the capture held just what a port would receive.
	Capture *Findings `json:"capture,omitempty"`
}

// Findings says how a capture differs from what a port would receive. The numbers count its packets.
type Findings struct {
	// Truncated says that the file ends in the middle of a record.
	Truncated bool `json:"truncated,omitempty"`
	// Cut packets are longer than what was captured of them. Unplaced is those that end before their ports.
	Cut      uint64 `json:"cut,omitempty"`
	Unplaced uint64 `json:"unplaced,omitempty"`
	// Merged packets were made of several by an offload.
	Merged uint64 `json:"merged,omitempty"`
	// Duplicates, and packets from OtherLinks that carry no IP, are left out.
	Duplicates uint64 `json:"duplicates,omitempty"`
	OtherLinks uint64 `json:"other_links,omitempty"`
	// Tagged has the tags that the port does not take, the most frequent first.
	Tagged []Tagged `json:"tagged,omitempty"`
}

// Tagged counts the frames with the same tags.
type Tagged struct {
	// VLAN is the inner tag if there are two, and 0 if there is none.
	VLAN uint16 `json:"vlan"`
	// Outer is a tag that weir cannot take off: the first of two, or one of 802.1ad.
	Outer   *uint16 `json:"outer_vlan,omitempty"`
	Packets uint64  `json:"packets"`
	// Fix names the key that takes them.
	Fix string `json:"fix"`
}

func describeTags(counts map[tags]uint64) (all []Tagged) {
	for _, t := range slices.SortedFunc(maps.Keys(counts), func(a, b tags) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a.outer, b.outer), cmp.Compare(a.inner, b.inner), cmp.Compare(a.n, b.n))
	}) {
		d := Tagged{VLAN: t.outer, Packets: counts[t]}
		if t.provider || t.n > 1 {
			d.VLAN, d.Outer = t.inner, &t.outer
		}
		if d.Fix = fmt.Sprintf(`set "vlan: %d" in ports[0]`, d.VLAN); d.VLAN == 0 {
			d.Fix = `leave "vlan" out of ports[0]`
		}
		if d.Outer != nil {
			d.Fix = fmt.Sprintf("no key takes the outer tag, so capture and run on a Linux interface for VLAN %d, and %s", t.outer, d.Fix)
		}
		all = append(all, d)
	}
	return all
}

func (t Tagged) String() string {
	what := fmt.Sprintf("tagged with VLAN %d", t.VLAN)
	switch {
	case t.Outer != nil && t.VLAN != 0:
		what += fmt.Sprintf(" inside VLAN %d (QinQ)", *t.Outer)
	case t.Outer != nil:
		what = fmt.Sprintf("tagged with the outer VLAN %d (QinQ)", *t.Outer)
	case t.VLAN == 0:
		what = "not tagged"
	}
	return fmt.Sprintf("%s, which the port does not take; %s", what, t.Fix)
}

// WriteFindings explains the findings but for Truncated, which Run logs. It writes nothing if there are none.
func WriteFindings(w io.Writer, f *Findings) error {
	if f == nil {
		return nil
	}
	var lines strings.Builder
	note := func(n uint64, what string) {
		if n > 0 {
			fmt.Fprintf(&lines, "  %s %s\n", render.Count(int(n), "frame"), what)
		}
	}
	note(f.Cut-f.Unplaced, "cut by the snap length: placed and counted at full length, and sent with filler for the missing bytes")
	note(f.Unplaced, "cut by the snap length before the ports: not placed; capture with -s 128 or more")
	note(f.Merged, "merged by an offload: split to fit the MTU; for real jumbo frames, set mtu in ports[0]")
	note(f.Duplicates, "captured again on another interface: left out")
	note(f.OtherLinks, "from a link without IP: left out")
	const mostTags = 8
	var others uint64
	for i, t := range f.Tagged {
		if i < mostTags {
			note(t.Packets, t.String())
		} else {
			others += t.Packets
		}
	}
	note(others, "with other tags, which --json lists")
	if lines.Len() == 0 {
		return nil
	}
	_, err := fmt.Fprintf(w, "\nThe capture has:\n%s", &lines)
	return err
}
