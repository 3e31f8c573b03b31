//go:build linux && amd64 && !race && !go1.27

package steady

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"unsafe"
)

// offsets locates fields of the runtime's g, m and p. They come from the binary's own type
// information, because a patch release or a GOEXPERIMENT may move them.
var offsets struct {
	m, preempt, stackguard, p, profilehz   uintptr
	schedtick, runqhead, runqtail, runnext uintptr
	firstTimer, firstResetTimer            uintptr
}

func findHooks() error {
	types := runtimeTypes()
	return errors.Join(
		types.locate(&offsets.m, "g.m", 8),
		types.locate(&offsets.preempt, "g.preempt", 1),
		types.locate(&offsets.stackguard, "g.stackguard0", 8),
		types.locate(&offsets.p, "m.p", 8),
		types.locate(&offsets.profilehz, "m.profilehz", 4),
		types.locate(&offsets.schedtick, "p.schedtick", 4),
		types.locate(&offsets.runqhead, "p.runqhead", 4),
		types.locate(&offsets.runqtail, "p.runqtail", 4),
		types.locate(&offsets.runnext, "p.runnext", 8),
		types.locate(&offsets.firstTimer, "p.timers.minWhenHeap", 8),
		types.locate(&offsets.firstResetTimer, "p.timers.minWhenModified", 8),
	)
}

//go:linkname typelinks reflect.typelinks
func typelinks() (sections []unsafe.Pointer, offsets [][]int32)

//go:linkname toType reflect.toType
func toType(unsafe.Pointer) reflect.Type

type typesByName map[string]reflect.Type

func runtimeTypes() typesByName {
	types := typesByName{}
	sections, links := typelinks()
	for _, link := range links[0] {
		t := toType(unsafe.Add(sections[0], link))
		if name, ok := strings.CutPrefix(t.String(), "*runtime."); ok && t.Elem().PkgPath() == "runtime" {
			types[name] = t.Elem()
		}
	}
	return types
}

// locate finds a field of this size. Its path is a type's name and field names, joined by dots.
func (types typesByName) locate(offset *uintptr, path string, size uintptr) error {
	names := strings.Split(path, ".")
	t, sum := types[names[0]], uintptr(0)
	for _, name := range names[1:] {
		if t == nil || t.Kind() != reflect.Struct {
			return fmt.Errorf("the runtime has no %s", path)
		}
		field, _ := t.FieldByName(name)
		t, sum = field.Type, sum+field.Offset
	}
	if t == nil || t.Size() != size {
		return fmt.Errorf("the runtime has no %s of %d bytes", path, size)
	}
	*offset = sum
	return nil
}
