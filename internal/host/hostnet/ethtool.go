package hostnet

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Ethtool runs one of ethtool's commands on a device of the socket's network namespace. The
// kernel's struct for the command is at data, and starts with the command's number.
func Ethtool(socket int, device string, data unsafe.Pointer) error {
	request := struct { // struct ifreq
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: data}
	copy(request.name[:], device)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(socket), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return errno
	}
	return nil
}
