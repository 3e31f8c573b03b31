package dataplane

import "github.com/weir-lb/weir/internal/route"

// Routes is the table that SetRoutes was last given.
func (d *Dataplane) Routes() *route.Table { return d.view.Load().routes }
