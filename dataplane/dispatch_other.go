//go:build !amd64

package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
)

func (l *lcore) parseFastPath(mbufs []*nic.Mbuf) int { return l.parsePortable(mbufs) }

func (*lcore) encapsulateSIMD(int, *[flows.BurstSize]uint32, *adjacency) int { return 0 }

func (*lcore) readdressSIMD(int, int) int { return 0 }
