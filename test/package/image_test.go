package packaged

import (
	"flag"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/testenv"
)

var image = flag.Bool("image", false, "build the container image, which takes minutes")

func TestImage(t *testing.T) {
	if !*image {
		t.Skip("`make test-docker` runs this")
	}
	testenv.Root(t)
	testenv.Commands(t, "buildah", "unshare")
	dir, store := scratch(t), scratch(t)
	// These need no daemon and no overlay file system, and leave the machine's own images and mounts alone.
	command := []string{"unshare", "--mount", "buildah", "--storage-driver=vfs", "--root=" + store + "/root", "--runroot=" + store + "/run"}
	buildah := func(args ...string) string {
		t.Helper()
		return strings.TrimSpace(run(t, command[0], slices.Concat(command[1:], args)...))
	}
	base := buildah("from", "scratch")
	buildah("add", base, made(t, ".cache/clean-root.tar"), "/")
	buildah("config", "--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", base)
	buildah("commit", "--rm", base, "localhost/base")

	proxy := strings.TrimSpace(run(t, "go", "env", "GOPROXY"))
	build := []string{
		"bud", "--isolation=chroot", "--pull-never", "--tag=localhost/weir", "--file=" + filepath.Join(checkout, "docker/Dockerfile"),
		"--build-arg=BASE=localhost/base", "--build-arg=VERSION=v1.2.3", "--build-arg=GOPROXY=" + proxy,
		"--secret=id=ca,src=/etc/ssl/certs/ca-certificates.crt",
	}
	buildah(append(build, checkout)...)

	container := buildah("from", "--pull-never", "localhost/weir")
	inside := []string{"run", "--isolation=chroot", "--volume=" + dir + ":" + dir, container, "--"}
	wantText(t, buildah(append(inside, "weir", "version")...), "v1.2.3")
	wantText(t, buildah(append(inside, "sh", "-c", "ls /usr/lib/*/dpdk/pmds-*")...), "librte_net_virtio", "librte_net_i40e")
	checkReplay(t, dir, slices.Concat(command, inside, []string{"weir"})...)
}
