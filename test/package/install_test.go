package packaged

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestInstallAndUninstall(t *testing.T) {
	made(t, "bin/weir")
	dir, script := filepath.Join(scratch(t), "a b"), filepath.Join(checkout, "packaging/install.sh")
	t.Setenv("DESTDIR", dir)
	t.Setenv("PREFIX", "/opt/lb")
	run(t, script, "install")
	run(t, dir+"/opt/lb/bin/weir", "check", "-c", dir+"/opt/lb/share/weir/examples/minimal.yaml")
	wantText(t, read(t, dir+"/opt/lb/lib/systemd/system/weir.service"), "ExecStart=/opt/lb/bin/weir run", "ExecReload=/opt/lb/bin/weir reload")
	run(t, script, "uninstall")
	if left := run(t, "find", dir, "-type", "f"); left != "" {
		t.Errorf("left behind:\n%s", left)
	}
}

func TestVersionsAreValidAndInOrder(t *testing.T) {
	previous := "0~0"
	for _, described := range []string{"718db29-dirty", "unknown", "v0.1.0-rc1", "v0.1.0-rc1-2-gabc", "v0.1.0", "v0.1.0-9-gfff", "v0.1.0-10-gaaa", "v0.1.0-10-gaaa-dirty", "v0.1.1"} {
		version := strings.TrimSpace(run(t, filepath.Join(checkout, "packaging/version.sh"), described))
		run(t, "dpkg", "--validate-version", version)
		run(t, "dpkg", "--compare-versions", previous, "lt", version)
		previous = version
	}
}
