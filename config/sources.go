package config

import (
	"net/netip"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const nodeKey = "cluster.node"

// A locatedSource is a fullnat source of any node.
type locatedSource struct {
	address netip.Addr
	// node is empty if the service has one list, whichever node reads it.
	node string
	at   value
}

// readSources takes one list, or a list for each node. Every node checks them all, so that a file is valid
// on all of them or on none.
func (s *locatedService) readSources(v value) {
	switch {
	case !v.present():
		v.failf("is required; list unused addresses that the backends can reach, such as a free one on their subnet")
	case v.node.Kind != yaml.MappingNode || len(v.node.Content) == 0:
		s.FullNAT.Sources = s.readSourceList(v, "")
	case v.expect(yaml.MappingNode):
		s.readSourcesByNode(v)
	}
}

func (s *locatedService) readSourceList(v value, node string) (sources []netip.Addr) {
	seen := unique[netip.Addr]{}
	for _, item := range v.listOf("address", maxSourcesPerService) {
		source := item.address()
		if differInFamily(source, s.VIP) {
			item.failf("must be of the same IP version as the VIP %v", s.VIP)
		} else if source.IsValid() && seen.add(source, item, "source") {
			sources, s.sources = append(sources, source), append(s.sources, locatedSource{source, node, item})
		}
	}
	return sources
}

func (s *locatedService) readSourcesByNode(v value) {
	// The variable works without a cluster section too, because nodes behind ECMP share nothing of fullnat.
	self := v.r.node
	if self == "" {
		self = value{r: v.r, path: nodeKey}.override().name("")
	}
	var nodes []string
	seen := unique[string]{}
	for pair := range slices.Chunk(v.node.Content, 2) {
		key := v.child(shorten(resolve(pair[0]).Value), pair[0], pair[0].Line)
		if key.node.ShortTag() == "!!merge" {
			key.failf("cannot merge here; name each node, or use an alias for all of sources")
			continue
		}
		node := key.name("")
		if !seen.add(node, key, "node") {
			continue
		}
		nodes = append(nodes, node)
		if sources := s.readSourceList(v.child(key.key, pair[1], key.line), node); node == self {
			s.FullNAT.Sources = sources
		} else {
			s.FullNAT.ofOtherNodes = append(s.FullNAT.ofOtherNodes, sources...)
		}
	}
	switch named := shorten(strings.Join(nodes, ", ")); {
	case self == "":
		v.failf("has a list for each node, but this node has no name; set %s or %s to one of %s", variableFor(nodeKey), nodeKey, named)
	case !slices.Contains(nodes, self):
		v.failf("has no list for this node, which %s names; add one, or choose one of %s", v.r.nodeNamedBy(), named)
	}
}

func (r *reader) nodeNamedBy() string {
	if _, ok := r.overrides[nodeKey]; ok {
		return variableFor(nodeKey)
	}
	return nodeKey
}

// checkSourceOwners makes sure that the replies to a source can reach only one node, and that no node has too many.
func checkSourceOwners(services []locatedService) {
	first, counts, most := map[netip.Addr]locatedSource{}, map[string]int{}, 0
	for _, s := range services {
		for _, source := range s.sources {
			if other, used := first[source.address]; used {
				if other.node != source.node {
					source.at.failf("is given to two nodes: %s has it too; give each node its own sources", other.at.where())
				}
				continue
			}
			first[source.address] = source
			if counts[source.node]++; source.node != "" {
				most = max(most, counts[source.node])
			}
			if n := counts[""] + most; n > maxSources {
				source.at.failf("brings the config to %d sources; the limit is %d in all, and services may share them", n, maxSources)
				return
			}
		}
	}
}
