package dpdk

/*
#cgo pkg-config: libdpdk
#include <stdlib.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include "shim.h"
*/
import "C"

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"unsafe"
)

func (r *Runtime) initEAL(args []string) error {
	// The EAL may keep pointers into argv, so it is never freed.
	argv := unsafe.Slice((**C.char)(C.calloc(C.size_t(len(args)+1), C.size_t(unsafe.Sizeof(uintptr(0))))), len(args))
	for i, arg := range args {
		argv[i] = C.CString(arg)
	}
	defer tempRuntimeDir(args)()
	release, err := holdThread() // rte_eal_init pins its caller
	if err != nil {
		return err
	}
	defer release()
	code := C.weir_init(C.int(len(args)), &argv[0], C.int(r.messages.writer), C.int(r.messages.reader))
	return r.check(code, fmt.Sprintf("start DPDK with %q (see dpdk.eal_args)", strings.Join(args[1:], " ")))
}

// tempRuntimeDir points the EAL at a temporary runtime folder. The EAL creates one even if it stays empty.
func tempRuntimeDir(args []string) (remove func()) {
	const key = "RUNTIME_DIRECTORY"
	if _, set := os.LookupEnv(key); set || hasOption(args, "--telemetry") || !hasOption(args, "--no-shconf", "--in-memory") {
		return func() {}
	}
	dir, err := os.MkdirTemp("", "weir-eal")
	if err != nil {
		return func() {}
	}
	_ = os.Setenv(key, dir)
	return func() {
		_ = os.Unsetenv(key)
		_ = os.RemoveAll(dir)
	}
}

// check turns a negative errno into an error that includes DPDK's recent log lines.
func (r *Runtime) check(code C.int, action string) error {
	if code >= 0 {
		return nil
	}
	// Drivers return -1 for any failure, so their log lines say more than the number.
	if lines := r.messages.take(); len(lines) > 0 {
		return fmt.Errorf("%s: DPDK says %q", action, strings.Join(lines, "; "))
	}
	return fmt.Errorf("%s: %w", action, syscall.Errno(-code))
}

// Enter locks the calling goroutine to its thread, pins that to the lcore's CPU and gives it
// mempool caches. The same goroutine undoes it with leave.
func (r *Runtime) Enter(lcore int) (leave func(), err error) {
	release, err := holdThread()
	if err != nil {
		return nil, err
	}
	if len(r.cpus) > 0 {
		err = pin(r.cpus[lcore])
	}
	if err == nil {
		err = r.check(C.weir_register(), "register an lcore with DPDK")
	}
	if err != nil {
		release()
		return nil, err
	}
	return func() {
		C.rte_thread_unregister()
		release()
	}, nil
}

// maxLcores leaves one id to the EAL's main lcore.
const maxLcores = C.RTE_MAX_LCORE - 1
