package dataplane

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/ring"
)

const (
	// closeSlots is how many closes one lcore can pass to another in a millisecond. Further flows expire instead.
	closeSlots = 256
	closeSize  = int(unsafe.Sizeof(flows.BackendClose{}))
)

// connectLcores gives each lcore a ring from every other. A reply may reach another lcore than its
// flow's, and only that one knows a young flow.
func (d *engine) connectLcores() {
	for i, to := range d.lcores {
		for _, from := range d.lcores {
			if from != to {
				r := ring.New(&d.arena, closeSlots, closeSize, d.options.Lcores[i])
				from.closes.out, to.closes.in = append(from.closes.out, r), append(to.closes.in, r)
			}
		}
	}
}

// closeRings carry the closes of nat backends between lcores.
type closeRings struct {
	in, out []*ring.Ring
	// current is working space, because a key on the stack would escape to the heap.
	current flows.BackendClose
}

func (r *closeRings) bytes() []byte { return (*[closeSize]byte)(unsafe.Pointer(&r.current))[:] }

// closeFlow ends the flow whose key is in closes.current.
func (l *lcore) closeFlow(backend uint32, event flows.Event) {
	l.closes.current.Backend, l.closes.current.Event = backend, event
	if !l.tracker.Close(&l.closes.current) {
		for _, r := range l.closes.out {
			r.Push(l.closes.bytes())
		}
	}
}

func (l *lcore) receiveCloses() {
	if !l.view.tables.nat.used {
		return
	}
	for _, r := range l.closes.in {
		r.Drain(closeSlots, func(b []byte) {
			copy(l.closes.bytes(), b)
			l.tracker.CloseRecent(&l.closes.current)
		})
	}
}
