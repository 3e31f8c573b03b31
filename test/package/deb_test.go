package packaged

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

const unitPath = "/usr/lib/systemd/system/weir.service"

func TestPackage(t *testing.T) {
	deb := made(t, "dist/weir_*.deb")
	r := newCleanRoot(t)
	r.install(t, deb)
	t.Run("replay", func(t *testing.T) { checkReplay(t, r.shared, r.enter, "weir") })
	t.Run("service", r.testService)
	t.Run("example for CI", r.testExample)
	t.Run("files", r.testFiles)

	run(t, r.enter, "dpkg", "--purge", "weir")
	for _, path := range []string{"/usr/bin/weir", "/usr/share/weir", "/etc/weir", unitPath} {
		if _, err := os.Lstat(r.dir + path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s outlives a purge: %v", path, err)
		}
	}
}

// testService plays systemd's part: it grants the unit's capabilities, and listens for notifications.
func (r *cleanRoot) testService(t *testing.T) {
	granted := regexp.MustCompile(`(?m)^CapabilityBoundingSet=(.*)$`).FindStringSubmatch(read(t, r.dir+unitPath))[1]
	capabilities := "-all" + strings.NewReplacer("cap_", ",+", " ", "").Replace(strings.ToLower(granted))
	weir := r.program(t, "confined", "exec "+r.enter+" setpriv --no-new-privs --bounding-set="+capabilities+` weir "$@"`)

	address := &net.UnixAddr{Net: "unixgram", Name: filepath.Join(r.shared, "notify")}
	manager, err := net.ListenUnixgram(address.Net, address)
	check(t, err)
	defer manager.Close()
	t.Setenv("NOTIFY_SOCKET", address.Name)
	expect := func(want string) {
		t.Helper()
		message := make([]byte, 4096)
		check(t, manager.SetReadDeadline(time.Now().Add(30*time.Second)))
		n, err := manager.Read(message)
		if err != nil || string(message[:n]) != want {
			t.Fatalf("notified of %q, want %q: %v", message[:max(n, 0)], want, err)
		}
	}

	l, err := lab.New(lab.Options{Backends: []string{"a", "b"}})
	check(t, err)
	defer func() { check(t, l.Close()) }()
	w, err := l.StartWeir(t.Context(), l.Balancer, weir, read(t, r.dir+exampleConfig)+"state_dir: /var/lib/weir\n")
	check(t, err)
	expect("READY=1\nSTATUS=forwarding")
	answers := func(a, b bool) {
		t.Helper()
		sample, err := l.Client.Sample(t.Context(), lab.VIP4, 60)
		check(t, err)
		if sample.Count("a") > 0 != a || sample.Count("b") > 0 != b {
			t.Errorf("a answered %d connections and b %d", sample.Count("a"), sample.Count("b"))
		}
	}
	answers(true, true)

	check(t, w.Configure("services: 7"))
	if _, err := w.Command(t.Context(), "reload"); err == nil {
		t.Error("the reload of a bad file succeeded")
	}
	expect("STATUS=forwarding with the old config: the last reload failed")
	answers(true, true)

	check(t, w.Configure(l.Config(lab.Weights{"a": 1}, lab.VIP4)+"\nstate_dir: /var/lib/weir\n"))
	_, err = w.Command(t.Context(), "reload")
	check(t, err)
	expect("STATUS=forwarding")
	answers(true, false)

	check(t, w.Stop())
	expect("STOPPING=1\nSTATUS=stopping")
}

func (r *cleanRoot) testExample(t *testing.T) {
	r.program(t, "weir", "exec "+r.enter+` weir "$@"`)
	t.Setenv("PATH", r.shared+":"+os.Getenv("PATH"))
	capture, config := writeCapture(t, r.shared), filepath.Join(r.shared, "weir.yaml")
	for _, c := range []struct {
		from, to, says string
		status         int
	}{
		{"", "", "forwarded 300 of 300", 0},
		{"port: 80", "port: 81", "forwarded 0 of 300", 1},
		{"weight: 2", "weight: -2", "weight", 1},
	} {
		check(t, os.WriteFile(config, []byte(strings.Replace(read(t, r.dir+exampleConfig), c.from, c.to, 1)), 0o644))
		cmd := exec.CommandContext(t.Context(), filepath.Join(checkout, "examples/ci/check-config.sh"), config, capture)
		out, err := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != c.status {
			t.Errorf("with %q: want exit status %d, got %v", c.to, c.status, err)
		}
		wantText(t, string(out), c.says)
	}
}

func (r *cleanRoot) testFiles(t *testing.T) {
	wantText(t, run(t, r.enter, "zcat", "/usr/share/man/man1/weir.1.gz"), "weir backend drain", "weir backend setup", "weir init", `\-\-vip`, `\-c, \-\-config`)
	wantText(t, run(t, r.enter, "bash", "-c", ". /usr/share/bash-completion/completions/weir; complete -p"), "weir")
	// The scripts ask weir itself for the words.
	for line, want := range map[string]string{"ini": "init", "init --sou": "--source", "backend set": "setup", "backend setup --vi": "--via"} {
		wantText(t, run(t, r.enter, append([]string{"weir", "__complete"}, strings.Fields(line)...)...), want)
	}
	run(t, r.enter, "ls", "/usr/share/weir/monitoring/alerts.yml", "/usr/share/weir/monitoring/dashboard.json")
	wantText(t, read(t, r.dir+"/usr/share/doc/weir/copyright"), "The weir authors", "github.com/spf13/cobra")
	wantText(t, read(t, r.dir+exampleConfig), "$schema=/usr/share/weir/weir.schema.json")
	run(t, r.enter, "ls", "/usr/share/weir/weir.schema.json", "/usr/share/zsh/vendor-completions/_weir", "/usr/share/fish/vendor_completions.d/weir.fish")
	run(t, r.enter, "test", "-x", "/usr/share/weir/scripts/nic.sh", "-a", "-x", "/usr/share/weir/scripts/hugepages.sh")
	if links := run(t, r.enter, "find", "/etc", "-name", "weir.*"); links != "" {
		t.Errorf("the package enables or configures weir: %s", links)
	}
}
