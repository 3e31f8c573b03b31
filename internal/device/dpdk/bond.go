package dpdk

/*
#cgo LDFLAGS: -lrte_net_bond
#include <stdlib.h>
#include "bond.h"
#include "recover.h"
#include "shim.h"
*/
import "C"

import (
	"fmt"
	"strings"
	"unsafe"

	"github.com/weir-lb/weir/internal/report"
)

func memberKey() string { return C.GoString(C.weir_bond_member_key()) }

// bondArgs asks for LACP, and spreads what is sent by addresses and ports.
func bondArgs(index int, members []string) string {
	args := []string{fmt.Sprintf("net_bonding_weir%d_,mode=4,xmit_policy=l34", index)}
	for _, m := range members {
		args = append(args, memberKey()+"="+m)
	}
	return strings.Join(args, ",")
}

func (d *device) isBond() bool { return d.is("bond") }

// IsBond reports whether the port is a bond, whose link can come up only while lcores poll it.
func (p *Port) IsBond() bool { return p.bond }

// adoptMembers gives a new bond its members, and describes it again with them.
func (r *Runtime) adoptMembers(d device, found *C.struct_weir_device) error {
	if err := r.check(C.weir_bond_adopt(found.port), "give the bond its members"); err != nil {
		return fmt.Errorf("%w; %s", err, d.remedy(err))
	}
	// The driver only logs a member that it cannot add.
	if got, want := len(bondMembers(found.port)), len(d.args(memberKey())); got < want {
		return fmt.Errorf("the bond took %d of its %d members: DPDK says %q; use NICs of one kind", got, want, strings.Join(r.messages.take(), "; "))
	}
	id := C.CString(d.id)
	defer C.free(unsafe.Pointer(id))
	return r.check(C.weir_find(id, found), "find the bond")
}

// bondMembers is empty for a port that is no bond.
func bondMembers(port C.uint16_t) (members []report.BondMember) {
	var found [C.WEIR_MAX_MEMBERS]C.struct_weir_member
	for i := range C.weir_bond_members(port, &found[0]) {
		m := &found[i]
		members = append(members, report.BondMember{Name: C.GoString(&m.name[0]), LinkUp: bool(m.up), Active: bool(m.active)})
	}
	return members
}

// checkMembers fails if a member's driver has asked for a reset, which a running bond cannot give it.
// The bond itself stops using a member that was removed.
func checkMembers(port C.uint16_t) error {
	var found [C.WEIR_MAX_MEMBERS]C.struct_weir_member
	for i := range C.weir_bond_members(port, &found[0]) {
		if m := &found[i]; C.weir_take_events(m.id)&C.WEIR_EVENT_RESET != 0 {
			return restartError{fmt.Errorf("the driver of its member %s asked for a reset", C.GoString(&m.name[0]))}
		}
	}
	return nil
}
