// Package render writes weir's results for terminals and for scripts.
package render

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf16"
)

// Escape spells out every character that a terminal could act on, in the \u form that JSON also reads.
func Escape(text string) string { return EscapeExcept(text, "") }

// EscapeExcept is Escape for text that the characters in layout give its shape.
func EscapeExcept(text, layout string) string {
	var out strings.Builder
	out.Grow(len(text))
	for _, c := range text { // a byte that is not UTF-8 becomes U+FFFD
		if strconv.IsGraphic(c) || strings.ContainsRune(layout, c) {
			out.WriteRune(c)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

// JSON writes v, indented. It also escapes the control characters that encoding/json lets through.
func JSON[T any](w io.Writer, v T) error {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	_, err := io.WriteString(w, EscapeExcept(text.String(), "\n"))
	return err
}

// Count gives "1 port" or "2 ports".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
