//go:build amd64 && !race

package steady

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

func (r *rig) wantLcoreIn(what string, text []byte) {
	r.t.Helper()
	if !bytes.Contains(text, []byte("RunLcore")) {
		r.t.Errorf("the %s does not show the lcore", what)
	}
}

func TestTheRuntimeWorksAroundAPinnedLcore(t *testing.T) {
	r := start(t)
	r.awaitSleeps(false)

	before := r.collections()
	if r.get(r.profiler + "heap?gc=1"); r.collections() == before {
		t.Error("no collection finished")
	}
	r.wantLcoreIn("stack dump", r.get(r.profiler+"goroutine?debug=2")) // runtime.Stack
	r.wantLcoreIn("execution trace", r.get(r.profiler+"trace?seconds=0.1"))
	zipped, err := gzip.NewReader(bytes.NewReader(r.get(r.profiler + "profile?seconds=1")))
	r.check(err)
	profile, err := io.ReadAll(zipped)
	r.check(err)
	r.wantLcoreIn("CPU profile", profile)

	r.awaitSleeps(false)
	r.wantForwarding()
	if code := r.end(syscall.SIGTERM); code != 0 {
		t.Errorf("exit status %d after SIGTERM", code)
	}
}

func TestAMemoryLimitHolds(t *testing.T) {
	const limit = 24 << 20
	r := start(t, "GOGC=off", "GOMEMLIMIT=24MiB")
	for r.metric("go_memstats_alloc_bytes_total") < 3*limit {
		r.get(r.profiler + "heap") // a megabyte of garbage
		if heap := r.metric("go_memstats_heap_alloc_bytes"); heap > limit*3/2 {
			t.Fatalf("the heap holds %.0f bytes", heap)
		}
	}
	r.wantForwarding()
	r.awaitSleeps(false)
}

func TestSIGQUITDumpsTheStacks(t *testing.T) {
	r := start(t, "GOMAXPROCS=1") // which weir must raise
	r.awaitSleeps(false)
	if code := r.end(syscall.SIGQUIT); code != 2 || !strings.Contains(r.log.String(), "daemon.Run") {
		t.Errorf("exit status %d, and want 2 with a dump", code)
	}
}

func TestPinningCanBeTurnedOff(t *testing.T) {
	r := start(t, "WEIR_PIN=off")
	r.awaitSleeps(true)
}

func TestAFrozenLcoreThatHoldsUpGoEndsTheProcess(t *testing.T) {
	testenv.Root(t)
	r := start(t, "GOGC=1")
	r.check(lab.Freeze(r.lcore))
	for err := error(nil); err == nil; { // scrape until a collection waits for the lcore
		var response *http.Response
		if response, err = client.Get(r.metrics); err == nil {
			err = response.Body.Close()
		}
	}
	if code := r.end(syscall.SIGTERM); code != 1 || !strings.Contains(r.log.String(), "holds up the whole process") {
		t.Errorf("exit status %d, and want 1 from the last resort", code)
	}
}

func TestAFrozenLcoreIsReported(t *testing.T) {
	testenv.Root(t)
	r := start(t)
	health := strings.Replace(r.metrics, "/metrics", "/healthz", 1)
	r.get(health)
	runtime.LockOSThread() // a tracer is a thread, and its end frees the lcore
	r.check(unix.PtraceSeize(r.lcore))
	r.check(unix.PtraceInterrupt(r.lcore))
	r.check(r.operate())
	r.check(lab.Await(t.Context(), "the health check to fail", func() (bool, error) {
		response, err := client.Get(health)
		if err != nil {
			return false, err
		}
		return response.StatusCode == http.StatusServiceUnavailable, response.Body.Close()
	}))
	r.check(unix.PtraceDetach(r.lcore))
	r.wantForwarding()
}
