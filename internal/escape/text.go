// Package escape makes a user's text safe to show in a terminal or to paste into a shell.
package escape

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
)

// Text spells out every character that a terminal could act on, in the \u form that JSON also reads.
func Text(text string) string { return TextExcept(text, "") }

// TextExcept is like Text, but keeps the characters in layout, such as newlines.
func TextExcept(text, layout string) string {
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
