// Command probe prints the value for WEIR_VM_ACCEL that works on this machine.
// scripts/test.sh runs it once, so that each package of guest tests need not try KVM again.
package main

import (
	"fmt"
	"os"

	"github.com/weir-lb/weir/test/vm"
)

func main() {
	accel, err := vm.Accelerator()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println(accel)
}
