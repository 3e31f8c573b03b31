// Package page tests the status page in a real browser.
package page

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

var shots = flag.String("shots", "", "a folder for screenshots of each step")

func TestMain(m *testing.M) { site.Main(m) }

// A browser is one tab, in a host of the lab. Its methods end the test when they fail.
type browser struct {
	t   *testing.T
	tab context.Context //nolint:containedctx // chromedp names a tab by a context

	mu         sync.Mutex
	complaints []string
}

// findBrowser passes over Ubuntu's snap, which cannot be run in a namespace of ours.
func findBrowser(t *testing.T) string {
	t.Helper()
	for _, name := range []string{"chromium", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil && !strings.HasPrefix(path, "/snap/") {
			return path
		}
	}
	testenv.Missing(t, "Chromium, which `scripts/setup.sh test` installs on Debian; on Ubuntu, install Google Chrome")
	return ""
}

func newBrowser(t *testing.T, h *lab.Host) *browser {
	t.Helper()
	nsenter, err := exec.LookPath("nsenter")
	check(t, err)
	inHost := chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
		cmd.Path, cmd.Args = nsenter, append([]string{nsenter, "--net=" + h.NamespacePath()}, cmd.Args...)
		cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	})
	ctx, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(findBrowser(t)), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.Flag("no-proxy-server", true), inHost)...)
	t.Cleanup(stop)
	tab, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	b := &browser{t: t, tab: tab}
	b.resize(1280, 800)
	messages := chromedp.Console(tab)
	go func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			b.mu.Lock()
			b.complaints = append(b.complaints, m.String())
			b.mu.Unlock()
		}
	}()
	return b
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.tab, steps...))
}

func (b *browser) resize(width, height int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
}

func (b *browser) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(b.t, err)
}

func evaluate[T bool | int | string](b *browser, script string) T {
	b.t.Helper()
	result, err := chromedp.Run(b.tab, chromedp.Evaluate[T](script))
	check(b.t, err)
	return result
}

// text is what a reader sees in the elements that a selector matches, with single spaces.
func (b *browser) text(selector string) string {
	b.t.Helper()
	script := fmt.Sprintf(`[...document.querySelectorAll(%q)].map(e => e.innerText).join(" ")`, selector)
	return strings.Join(strings.Fields(evaluate[string](b, script)), " ")
}

func (b *browser) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, fmt.Sprintf(`document.querySelectorAll(%q).length`, selector))
}

// await waits for each of the texts in turn.
func (b *browser) await(selector string, texts ...string) {
	b.t.Helper()
	for _, want := range texts {
		err := lab.Await(b.t.Context(), fmt.Sprintf("%q in %s", want, selector), func() (bool, error) {
			return strings.Contains(b.text(selector), want), nil
		})
		if err != nil {
			b.t.Fatalf("%v\nthe page says: %s\nthe console: %q", err, b.text("body"), b.console())
		}
	}
}

func (b *browser) console() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.complaints
}

// wantQuiet fails on a script's error, a breach of the content policy, or a failed request.
func (b *browser) wantQuiet() {
	b.t.Helper()
	if complaints := b.console(); len(complaints) > 0 {
		b.t.Errorf("the console has %q", complaints)
	}
}

// wantFit checks that nothing sticks out at any width, and ends at the widest.
func (b *browser) wantFit(name string) {
	b.t.Helper()
	for _, width := range []int64{320, 390, 800, 1280} {
		b.resize(width, 800)
		if over := evaluate[int](b, `document.documentElement.scrollWidth - document.documentElement.clientWidth`); over > 0 {
			b.t.Errorf("%s: at a width of %d, the page is %d too wide", name, width, over)
		}
		b.shoot(fmt.Sprintf("%s-%d", name, width))
	}
}

func (b *browser) shoot(name string) {
	b.t.Helper()
	if *shots != "" {
		b.save(filepath.Join(*shots, name+".png"), chromedp.FullScreenshot(100))
	}
}

func (b *browser) save(path string, screenshot chromedp.Action[[]byte]) {
	b.t.Helper()
	image, err := chromedp.Run(b.tab, screenshot)
	check(b.t, err)
	check(b.t, os.WriteFile(path, image, 0o644)) //nolint:gosec // a picture for all to read
}
