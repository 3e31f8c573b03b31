package test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

// serveAgent calls answer for each connection to a backend's port 5555, until stop is called.
func (s *site) serveAgent(b *lab.Backend, answer func(net.Conn)) (stop func()) {
	s.t.Helper()
	l := s.listen(b, ":5555")
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				defer conn.Close()
				answer(conn)
			}()
		}
	}()
	return func() { l.Close() }
}

func (s *site) listen(b *lab.Backend, address string) (l net.Listener) {
	s.t.Helper()
	check(s.t, b.Do(func() (err error) {
		l, err = net.Listen("tcp", address)
		return err
	}))
	s.t.Cleanup(func() { l.Close() })
	return l
}

func saying(text string) func(net.Conn) {
	return func(conn net.Conn) { _, _ = io.WriteString(conn, text) }
}

// agentScripts has what one server's agent says first, and what it says then.
var agentScripts = [][2]string{
	{"75%\n", "0%\n"}, {"200%\r", "007%\r\n"}, {"50%\n", "up\n"}, {"10% 20%\n", "30%\ndrain\n"},
	{"drain\n", "ready\n"}, {"DRAIN\n", "up 50%\n"}, {"maint\n", "Ready\n"}, {"maint\n", "drain\n"}, {"drain\n", "maint\n"},
	{"down\n", "UP\n"}, {"fail #disk full, up\n", "ready\n"}, {"Stopped\n", "50%\n"}, {"down up\n", "up down\n"},
	{"ready,up\t40%\n", " ,drain ,, 60%\n"}, {"maxconn:30 25%\n", "MAXCONN:5\n"}, {"#drain\n", "50% #drain\n"},
	// Neither takes these.
	{"50%\n", "25%"}, {"50%\n", "75.5%\n"}, {"50%\n", "-5%\n"}, {"50%\n", "25\n"}, {"50%\n", "25 %\n"}, {"50%\n", "20% 30%%\n"},
	{"50%\n", "down#why\n"}, {"50%\n", "drain;up\n"}, {"50%\n", "\x00drain\n"}, {"drain\n", ""}, {"down\n", "\n"},
	{"busy 50%\n", "\xff\x1b ready 100\n"},
}

// A scriptedAgent answers by the script whose number it is sent.
type scriptedAgent struct {
	sync.Mutex
	replies []string
	// asked counts questions by asker and script.
	asked map[string]int
}

func (a *scriptedAgent) answer(conn net.Conn) {
	request, _ := bufio.NewReader(conn).ReadString('\n')
	if i, err := strconv.Atoi(strings.TrimSpace(request)); err == nil {
		a.Lock()
		defer a.Unlock()
		a.asked[fmt.Sprint(conn.RemoteAddr().(*net.TCPAddr).IP, i)]++
		saying(a.replies[i])(conn)
	}
}

// play returns once both balancers have read a turn of every script. Only then does the last, extra agent
// say mark, so a balancer that shows the mark has applied the rest.
func (a *scriptedAgent) play(t *testing.T, turn int, mark string) {
	t.Helper()
	a.Lock()
	for i, script := range agentScripts {
		a.replies[i] = script[turn]
	}
	clear(a.asked)
	a.Unlock()
	check(t, lab.Await(t.Context(), "two questions from each balancer", func() (bool, error) {
		a.Lock()
		defer a.Unlock()
		for _, n := range a.asked {
			if n < 2 {
				return false, nil
			}
		}
		if len(a.asked) < 2*len(a.replies) {
			return false, nil
		}
		a.replies[len(agentScripts)] = mark
		return true, nil
	}))
}

// An agentOutcome is what a balancer has made of an agent, for a server of weight 100.
type agentOutcome struct {
	Percent    float64
	TakesFlows bool
}

func haproxyOutcomes(socket string) (outcomes []agentOutcome, err error) {
	conn, err := net.Dial("unix", socket)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_, err = io.WriteString(conn, "show servers state\n")
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		var id, state, admin int
		var name string
		var weight float64
		if _, err := fmt.Sscan(lines.Text(), &id, &name, &id, &name, &name, &state, &admin, &weight); err == nil {
			const running = 2
			outcomes = append(outcomes, agentOutcome{weight, state == running && admin == 0 && weight > 0})
		}
	}
	return outcomes, err
}

func TestOneAgentUnderHAProxyAndWeir(t *testing.T) {
	t.Parallel()
	testenv.Commands(t, "haproxy")
	s, ctx, last := newSite(t), t.Context(), len(agentScripts)
	agent := &scriptedAgent{replies: make([]string, last+1), asked: map[string]int{}}
	s.serveAgent(s.Backends[0], agent.answer)
	socket := filepath.Join(t.TempDir(), "s")
	theirs := "global\n stats socket " + socket + "\ndefaults\n timeout connect 5s\n timeout client 5s\n timeout server 5s\n" +
		"listen web\n bind 127.0.0.1:80\n balance roundrobin\n"
	ours := "ports: [{interface: eth1}]\nservices:\n"
	for i := range agent.replies {
		theirs += fmt.Sprintf(" server s%d 192.0.2.11:80 weight 100 agent-check agent-port 5555 agent-inter 500ms agent-send \"%[1]d\\n\"\n", i)
		ours += fmt.Sprintf("- {name: s%d, vip: 198.51.100.1, port: %d, agent: {port: 5555, interval: 500ms, send: \"%[1]d\\n\"}, "+
			"backends: [{address: 192.0.2.11, weight: 100}]}\n", i, 1000+i)
	}
	must(s.Start(s.Client, "haproxy", "-db", "-f", writeFile(t, "haproxy.cfg", theirs)))(t)
	s.start(ours)

	for turn, mark := range []float64{11, 22} {
		agent.play(t, turn, fmt.Sprintf("%g%%\n", mark))
		var want []agentOutcome
		var status report.Status
		check(t, lab.Await(ctx, "both balancers to show the mark", func() (_ bool, err error) {
			want, status = must(haproxyOutcomes(socket))(t), must(s.weir.Status(ctx))(t)
			return want[last].Percent == mark && status.Services[last].Backends[0].Agent.Percent == mark, nil
		}))
		for i, script := range agentScripts {
			b := status.Services[i].Backends[0]
			if got := (agentOutcome{b.Agent.Percent, b.Share > 0}); got != want[i] || got.TakesFlows && b.EffectiveWeight != got.Percent {
				t.Errorf("after %q, HAProxy has %+v, and weir %+v at weight %g", script[:turn+1], want[i], got, b.EffectiveWeight)
			}
		}
	}
}

func TestAgentsInStatusAndThroughARestart(t *testing.T) {
	t.Parallel()
	s, ctx := newSite(t), t.Context()
	stopA := s.serveAgent(s.Backends[0], saying("drain\n"))
	s.serveAgent(s.Backends[1], saying("50%\n"))
	s.serveAgent(s.Backends[2], saying("down #\x1b[2Jfull\n"))
	s.serveAgent(s.Backends[3], func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
	config := func(weights lab.Weights) string {
		return strings.Replace(s.Config(weights, lab.VIP4), "backends:", "agent: {port: 5555, interval: 500ms}\n    slow_start: 10h\n    health: {type: tcp}\n    backends:", 1) +
			fmt.Sprintf("state_dir: %q\nmetrics: {listen: %q}\n", filepath.Join(filepath.Dir(t.TempDir()), "state"), metricsAddress)
	}
	s.start(config(lab.Weights{"a": 4, "b": 4, "c": 4}))
	check(t, s.weir.Reload(ctx, config(lab.Weights{"a": 4, "b": 4, "c": 4, "d": 200})))
	var table string
	check(t, lab.Await(ctx, "status to explain each weight", func() (bool, error) {
		table = string(must(s.weir.Command(ctx, "status"))(t))
		for _, want := range []string{
			"4, agent says drain = 0", "4 x 50% agent = 2", `c's agent says down: \u001b[2Jfull`,
			"200 x 100% agent x 1% slow start = 2", "d's agent: agent check of 192.0.2.14:5555: no answer within 500ms",
		} {
			if !strings.Contains(table, want) {
				return false, nil
			}
		}
		return true, nil
	}))
	// The plan has d at its full weight, and b at half of its new one.
	mustContain(t, s.planLive(config(lab.Weights{"a": 4, "b": 400, "c": 4, "d": 200})).succeeded(t), "99.0%", "50.0%")
	scrape := s.getMetricsRoute("/metrics")
	for _, want := range []string{
		`effective_weight{backend="b",service="web"} 2`, `weight{backend="b",service="web"} 4`, `agent_ratio{backend="b",service="web"} 0.5`,
		`agent_ready{backend="a",service="web"} 0`, `agent_failing{backend="d",service="web"} 1`, `slow_start_ratio{backend="d",service="web"} 0.01`,
	} {
		if !strings.Contains(scrape, "weir_backend_"+want+"\n") {
			t.Errorf("the metrics lack %s", want)
		}
	}
	_, rows := readScrape(t, scrape)
	checkMetricsManual(t, rows)
	if strings.Contains(table+s.weir.Log(), "\x1b[2J") {
		t.Error("an agent's escape sequence reaches the terminal")
	}
	stopA()
	check(t, s.weir.Restart(ctx, syscall.SIGTERM))
	s.checkSplit(lab.VIP4, lab.Weights{"b": 1, "d": 1})
}

func TestAgentsWaitForFullTables(t *testing.T) {
	t.Parallel()
	s, ctx := newSite(t), t.Context()
	var percent atomic.Int64
	percent.Store(100)
	s.serveAgent(s.Backends[0], func(conn net.Conn) { fmt.Fprintf(conn, "%d%%\n", percent.Load()) })
	const keys = "vip: 198.51.100.1, port: 80, agent: {port: 5555, interval: 200ms}, backends: [{address: 192.0.2.11}, {address: 192.0.2.12}]"
	s.start("ports: [{interface: eth1}]\nflows: {capacity: 200, recent: 1024}\nservices:\n- {name: calm, " + keys + "}\n- {name: full, protocol: udp, " + keys + "}\n")
	check(t, lab.Await(ctx, "conversations to be at risk", func() (bool, error) {
		s.chatter(lab.VIP4, 4000)
		status, err := s.weir.Status(ctx)
		return status.ChangeRisk.Level == report.SeriousRisk, err
	}))
	percent.Store(50)
	check(t, lab.Await(ctx, "only the calm service to follow its agent", func() (bool, error) {
		services := must(s.weir.Status(ctx))(t).Services
		calm, full := services[0].Backends[0], services[1].Backends[0]
		return calm.EffectiveWeight == 0.5 && full.EffectiveWeight == 1 && full.Agent.Held, nil
	}))
}
