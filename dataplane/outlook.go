package dataplane

import (
	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/route"
)

func (d *engine) Outlook() handle.View { return d.view.Load() }

func (v *view) Snapshot() *backends.Snapshot { return v.snapshot }

func (v *view) Routes() *route.Table { return v.routes }

func (v *view) Reaches(id uint32) bool { return v.adjacencies[id].drop == noDrop }

func (d *engine) Census(o handle.View) []uint32 { return d.survey(o.(*view)).Flows }
