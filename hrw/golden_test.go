package hrw

import (
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

// The vectors were computed from the definition by a separate program, not by this package.
func TestGolden(t *testing.T) {
	text, err := os.ReadFile("testdata/golden-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	simdtest.Each(t, func(t *testing.T) {
		var nodes []Node
		for _, line := range strings.Split(strings.TrimSpace(string(text)), "\n")[1:] {
			f := strings.Fields(line)
			if f[0] == "node" {
				weight, err := strconv.ParseFloat(f[2], 64)
				if err != nil {
					t.Fatal(err)
				}
				nodes = append(nodes, Node{f[1], weight})
			} else if got := answer(t, mustNew(t, nodes), f[0], f[1]); got != f[2] {
				t.Errorf("%s: got %s", line, got)
			}
		}
	})
}

func answer(t *testing.T, s *Set, kind, arg string) string {
	if kind == "key" {
		return fmt.Sprintf("%#x", Key([]byte(arg)))
	}
	n, err := strconv.ParseUint(arg, 0, 64)
	if err != nil {
		t.Fatal(err)
	}
	switch kind {
	case "log":
		return fmt.Sprintf("%#x", math.Float32bits(negLog2Of(uint32(n))))
	case "rank":
		got := strconv.Itoa(s.Pick(n))
		for _, i := range s.Rank(n, make([]int, 8))[1:] {
			got += "," + strconv.Itoa(i)
		}
		return got
	case "digest": // of the picks for keys 0 to n-1, one byte each
		var picks []byte
		for _, p := range pickAll(s, keysOf(int(n), counter)) {
			picks = append(picks, byte(p))
		}
		return fmt.Sprintf("%#x", Key(picks))
	}
	return "an unknown kind of line"
}
