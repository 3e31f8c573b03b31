package main

import "github.com/weir-lb/weir/internal/server/metrics"

// The linker sets the version in this package.
func init() { metrics.Version = thisBuild().Version }
