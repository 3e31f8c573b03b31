package daemon

import (
	"context"
	"os"
	"runtime"

	"github.com/weir-lb/weir/config"
)

// heapRoom is the least garbage between two collections, each of which stalls the lcores.
const heapRoom = 24 << 20

// spaceCollections makes the heap look larger by memory that is never touched. It also touches
// the room that this gives, so that resident memory is flat from the start.
func (d *daemon) spaceCollections(context.Context, *config.Config) error {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	d.ballast = make([]byte, heapRoom)
	room := make([]byte, heapRoom)
	for i := 0; i < len(room); i += os.Getpagesize() {
		room[i] = 1
	}
	runtime.KeepAlive(room)
	runtime.GC()
	return nil
}
