// Package render writes weir's results for terminals and for scripts.
package render

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/weir-lb/weir/internal/escape"
)

// JSON writes v, indented. It also escapes the control characters that encoding/json lets through.
func JSON[T any](w io.Writer, v T) error {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	_, err := io.WriteString(w, escape.TextExcept(text.String(), "\n"))
	return err
}

// Count gives "1 port" or "2 ports".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
