package config

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var newlines = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// decodeText returns data as UTF-8 with Unix newlines. Undecodable bytes become U+FFFD, which is allowed
// in a comment and refused in a value.
func decodeText(data []byte) (string, error) {
	decoded, err := detectEncoding(data).NewDecoder().Bytes(data)
	if err != nil {
		return "", err
	}
	text := newlines.Replace(strings.TrimLeft(string(decoded), "\ufeff"))
	return strings.Map(func(c rune) rune {
		// YAML would end a comment at a Unicode line or paragraph separator.
		if garbled(c) || c == '\u2028' || c == '\u2029' {
			return utf8.RuneError
		}
		return c
	}, text), nil
}

// detectEncoding goes by the byte-order mark, or by the zero bytes of a first ASCII character (YAML 1.2, 5.2).
func detectEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"), len(data) > 3 && string(data[1:4]) == "\x00\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xfe\xff"), starts("\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe"), len(data) > 1 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return unicode.UTF8
}

// garbled reports whether c is the trace of a wrong encoding rather than text.
func garbled(c rune) bool {
	return 0x7f <= c && c <= 0x9f || c == 0xfeff || utf8.RuneError <= c && c <= 0xffff
}
