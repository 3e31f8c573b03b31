package agent

import (
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"
)

var replies = []struct{ reply, want, problem string }{
	{"75%\n", "75%", ""},
	{"0%\r", "0%", ""},
	{"007%\r\ndrain\n", "7%", ""},
	{"99999999999999999999999%\n", "25600%", ""},
	{" ,Ready\tUP,,50% maxconn:30\n", "ready up 50%", ""},
	{"drain maint 10% 20% up stopped\n", "maint stopped 20%", ""},
	{"fail #\tdisk full, 100% up\n", "fail #disk full, 100% up", ""},
	{"up #fine\n", "up", ""},
	{"down #" + strings.Repeat("é", 300) + "\n", "down #" + strings.Repeat("é", 50), ""},
	{"\n", "", ""},
	{"weight:50%\n", "50%", ""},
	{"10% Weight:256\n", "weight:256", ""},
	{"weight:20 10%\n", "10%", ""},
	{"weight:0\n", "0%", ""},
	{"50% weight:257\n", "", `"weight:257"`},
	{"weight:\n", "", `"weight:"`},
	{"weight:%\n", "", `"weight:%"`},
	{"weight:-1\n", "", `"weight:-1"`},
	{"ready 100\n", "ready", `"100"`},
	{"75.5%\n", "", `"75.5%"`},
	{"50% 60%%\n", "", `"60%%"`},
	{"-5% +5% %\n", "", `"-5%"`},
	{"down#why\n", "", `"down#why"`},
	{"DRA\u0130N \x1b[2J\n", "", "skipped"},
	{"drain", "", "must end in a newline"},
	{"drain \x00\n", "", "not text"},
	{strings.Repeat("drain ", 200) + "\n", "", "first 1024 bytes"},
}

func TestReplies(t *testing.T) {
	for _, c := range replies {
		line, err := Read(iotest.OneByteReader(strings.NewReader(c.reply)))
		s, problem := Parse(line)
		if err != nil {
			problem = err.Error()
		}
		if s.String() != c.want || !strings.Contains(problem, c.problem) || c.problem == "" && problem != "" {
			t.Errorf("%q gives %q and the problem %q; want %q and %q", c.reply, s, problem, c.want, c.problem)
		}
	}
}

func FuzzReply(f *testing.F) {
	for _, c := range replies {
		f.Add(c.reply)
	}
	f.Fuzz(func(t *testing.T, reply string) {
		r := strings.NewReader(reply)
		line, _ := Read(r)
		if read := len(reply) - r.Len(); read > maxLine {
			t.Errorf("read %d bytes", read)
		}
		s, problem := Parse(line)
		if s.Percent < 0 || s.Percent > maxPercent || len(s.Description) > maxQuoted || !utf8.ValidString(s.Description+problem) {
			t.Errorf("got %+v and the problem %q", s, problem)
		}
		if again, problem := Parse(s.String()); again != s || problem != "" {
			t.Errorf("%#v is saved as %q, and comes back as %#v: %s", s, s, again, problem)
		}
	})
}
