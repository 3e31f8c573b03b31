package packaged

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/weir-lb/weir/internal/testenv"
)

// A cleanRoot is a minimal system. Of this machine's files it sees /proc, /sys, /dev and shared.
type cleanRoot struct {
	dir, shared string
	// enter is a program that runs its arguments inside.
	enter string
}

// The mounts are in a namespace that ends with the command.
const enterScript = `exec unshare --mount sh -ec '
root=$1 shared=$2
shift 2
mount -t proc proc "$root/proc"
for dir in /sys /dev "$shared"; do mount --rbind "$dir" "$root$dir"; done
exec chroot "$root" env -i PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive NOTIFY_SOCKET="$NOTIFY_SOCKET" "$@"
' sh %s %s "$@"`

func newCleanRoot(t *testing.T) *cleanRoot {
	t.Helper()
	testenv.Root(t)
	testenv.Commands(t, "unshare", "chroot", "ip", "ethtool", "jq")
	r := &cleanRoot{dir: scratch(t), shared: scratch(t)}
	run(t, "tar", "-C", r.dir, "-xf", made(t, ".cache/clean-root.tar"))
	run(t, "cp", "--remove-destination", "/etc/resolv.conf", r.dir+"/etc/")
	check(t, os.MkdirAll(r.dir+r.shared, 0o755))
	r.enter = r.program(t, "enter", fmt.Sprintf(enterScript, r.dir, r.shared))
	t.Setenv("TMPDIR", r.shared) // for the lab's files
	return r
}

// program writes a shell script into the shared folder.
func (r *cleanRoot) program(t *testing.T, name, script string) string {
	t.Helper()
	path := filepath.Join(r.shared, name)
	check(t, os.WriteFile(path, []byte("#!/bin/sh\n"+script+"\n"), 0o755))
	return path
}

// install adds a package and its Depends.
func (r *cleanRoot) install(t *testing.T, deb string) {
	t.Helper()
	run(t, "cp", deb, r.dir+"/tmp/weir.deb")
	run(t, r.enter, "apt-get", "update", "-qq", "-o", "Acquire::Languages=none")
	run(t, r.enter, "apt-get", "install", "-qq", "-y", "--no-install-recommends", "-o", "Dpkg::Options::=--force-unsafe-io", "/tmp/weir.deb")
}
