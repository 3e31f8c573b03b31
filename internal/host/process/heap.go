package process

import (
	"os"
	"runtime"
)

// heapRoom is the least garbage between two collections, each of which stalls the lcores.
const heapRoom = 24 << 20

// ballast makes the heap look larger. It is never touched, so it takes no physical memory.
var ballast []byte

// AddBallast makes garbage collections rarer, unless the user has tuned them. It also touches the
// headroom that this gives, so that resident memory is flat from the start.
func AddBallast() {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	ballast = make([]byte, heapRoom)
	room := make([]byte, heapRoom)
	for i := 0; i < len(room); i += os.Getpagesize() {
		room[i] = 1
	}
	runtime.KeepAlive(room)
	runtime.GC()
	runtime.KeepAlive(ballast)
}
