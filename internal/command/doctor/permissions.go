package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/escape"
)

// permissions checks this process's privileges. Unless it runs as root, a missing one is only a warning,
// because weir may be started with more.
func (e *checker) permissions() {
	level, before := warn, len(e.Findings)
	if os.Geteuid() == 0 {
		level = fail
	}
	if missing := e.missingCapabilities(); len(missing) > 0 {
		if len(e.config.Ports) == 0 {
			level = warn
		}
		e.addFinding("permissions", level, "this process lacks "+strings.Join(missing, ", "),
			"run weir as root, and grant those with AmbientCapabilities= in a systemd unit or --cap-add in a container")
	}
	for _, address := range e.nics() {
		if node := e.deviceNode(address); node != "" {
			e.vfioNode(level, node)
		}
	}
	if len(e.config.Ports) == 0 {
		level = warn // a config can name another socket
	}
	e.folder(level, "admin.socket", filepath.Dir(cmp.Or(e.config.Admin.Socket, config.DefaultSocket)))
	if e.config.StateDir != "" {
		e.folder(level, "state_dir", e.config.StateDir)
	}
	if len(e.Findings) == before {
		e.addFinding("permissions", ok, "this user can run weir", "")
	}
}

func (e *checker) capabilities() uint64 {
	_, rest, _ := strings.Cut(e.read("/proc/self/status"), "CapEff:\t")
	hex, _, _ := strings.Cut(rest, "\n")
	held, _ := strconv.ParseUint(hex, 16, 64)
	return held
}

func (e *checker) missingCapabilities() (missing []string) {
	held := e.capabilities()
	need := func(needed bool, bit int, name string) {
		if needed && held&(1<<bit) == 0 {
			missing = append(missing, name)
		}
	}
	links := e.hasLink() || len(e.config.Ports) == 0
	need(links || e.hasNIC(), unix.CAP_NET_ADMIN, "CAP_NET_ADMIN")
	need(links, unix.CAP_NET_RAW, "CAP_NET_RAW")
	need(e.hasXDP() && held&(1<<unix.CAP_SYS_ADMIN) == 0, unix.CAP_BPF, "CAP_BPF")
	// Without an IOMMU, DPDK reads physical addresses and vfio demands the right to raw I/O.
	unprotected := slices.ContainsFunc(e.nics(), e.withoutIOMMU)
	need(unprotected, unix.CAP_SYS_ADMIN, "CAP_SYS_ADMIN")
	need(unprotected, unix.CAP_SYS_RAWIO, "CAP_SYS_RAWIO")
	// Interface ports lock their rings in memory, and vfio pins the buffers.
	var lockable unix.Rlimit
	limited := unix.Getrlimit(unix.RLIMIT_MEMLOCK, &lockable) != nil || lockable.Cur != unix.RLIM_INFINITY
	need(limited && (links || e.hasNIC()), unix.CAP_IPC_LOCK, "CAP_IPC_LOCK")
	return missing
}

func (e *checker) vfioNode(level, node string) {
	switch err := unix.Access(e.path(node), unix.R_OK|unix.W_OK); {
	case errors.Is(err, unix.ENOENT):
		e.addFinding("permissions", fail, node+" is missing", "in a container, add --device /dev/vfio/vfio --device "+node)
	case err != nil:
		e.addFinding("permissions", level, fmt.Sprintf("cannot open %s: %v", node, err), fmt.Sprintf("run weir as root, or sudo chown %d %s", os.Geteuid(), node))
	}
}

// folder checks that weir can write to a folder, or make it.
func (e *checker) folder(level, key, path string) {
	path, _ = filepath.Abs(path)
	var err error
	for at := e.path(path); ; at = filepath.Dir(at) {
		if err = unix.Access(at+"/", unix.W_OK|unix.X_OK); !errors.Is(err, unix.ENOENT) || at == "/" {
			break
		}
	}
	message := fmt.Sprintf("cannot write to %q for %s: %v", path, key, err)
	switch {
	case errors.Is(err, unix.EACCES):
		e.addFinding("permissions", level, message, fmt.Sprintf("run weir as root, or sudo install -d -o %d %s", os.Geteuid(), escape.ShellWord(path)))
	case err != nil:
		e.addFinding("permissions", fail, message, "choose another "+key)
	}
}
