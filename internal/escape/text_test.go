package escape

import "testing"

func TestText(t *testing.T) {
	for text, want := range map[string]string{
		"wéb 日本":         "wéb 日本",
		"a\x1b[2J\r\n\t": `a\u001b[2J\u000d\u000a\u0009`,
		"\u009b\u202e":   `\u009b\u202e`,
		"\x9b":           "\ufffd",
	} {
		if got := Text(text); got != want {
			t.Errorf("Text(%q) = %q, want %q", text, got, want)
		}
	}
}
