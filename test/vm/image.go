package vm

import (
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

//go:embed init.sh
var initScript []byte

// kernel is a folder with a vmlinuz and its lib/modules.
type kernel string

// findKernel looks for what scripts/setup.sh unpacked, from the working directory upwards.
func findKernel() (kernel, bool) {
	dir, err := os.Getwd()
	for ; err == nil && dir != "/"; dir = filepath.Dir(dir) {
		if path, err := filepath.EvalSymlinks(filepath.Join(dir, ".cache/kernel")); err == nil {
			_, err = os.Stat(kernel(path).image())
			return kernel(path), err == nil
		}
	}
	return "", false
}

func (k kernel) image() string { return filepath.Join(string(k), "vmlinuz") }

// bootModules lists the files that the guest needs to mount its root, in the order to load them.
func (k kernel) bootModules() (paths []string, err error) {
	releases, err := os.ReadDir(filepath.Join(string(k), "lib/modules"))
	if err != nil || len(releases) != 1 {
		return nil, fmt.Errorf("%s must hold one kernel's modules: remove it and run `make test-vm`", k)
	}
	cmd := exec.Command("modprobe", "-d", string(k), "-S", releases[0].Name(), "--show-depends",
		"-a", "virtio_pci", "9pnet_virtio", "9p", "overlay")
	out, err := cmd.CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", cmd, err, out)
	}
	for line := range strings.Lines(string(out)) {
		if path, ok := strings.CutPrefix(strings.TrimSpace(line), "insmod "); ok && !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	return paths, nil
}

// readModule returns a module uncompressed, which is how every busybox can load it.
func readModule(path string) ([]byte, error) {
	switch filepath.Ext(path) {
	case ".xz":
		return exec.Command("xz", "-dc", path).Output()
	case ".zst":
		return exec.Command("zstd", "-dc", path).Output()
	}
	return os.ReadFile(path)
}

func (k kernel) initramfsFiles() (map[string][]byte, error) {
	files := map[string][]byte{"init": initScript, "kernel-dir": []byte(k)}
	busybox, err := exec.LookPath("busybox")
	if err != nil {
		return nil, err
	}
	if files["bin/busybox"], err = os.ReadFile(busybox); err != nil {
		return nil, err
	}
	modules, err := k.bootModules()
	if err != nil {
		return nil, err
	}
	for i, path := range modules {
		if files[fmt.Sprintf("modules/%02d.ko", i)], err = readModule(path); err != nil {
			return nil, fmt.Errorf("read %s: %w", path, err)
		}
	}
	return files, nil
}

// writeInitramfs builds the archive in dir and returns its path.
func (k kernel) writeInitramfs(dir string) (string, error) {
	files, err := k.initramfsFiles()
	if err != nil {
		return "", err
	}
	tree, archive := filepath.Join(dir, "tree"), filepath.Join(dir, "initramfs")
	names := []string{"bin", "modules"}
	for name, content := range files {
		path := filepath.Join(tree, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o755)); err != nil {
			return "", err
		}
		names = append(names, name)
	}
	cmd := exec.Command("cpio", "--quiet", "-o", "-H", "newc", "-O", archive)
	cmd.Dir, cmd.Stdin = tree, strings.NewReader(strings.Join(names, "\n"))
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%s: %w: %s", cmd, err, out)
	}
	return archive, nil
}
