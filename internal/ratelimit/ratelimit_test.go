package ratelimit

import (
	"testing"
	"time"
)

func TestARefusalDoesNotExtendTheMinute(t *testing.T) {
	var w Warning
	start := time.Now()
	for second := 0; second < 200; second += 10 {
		if got := w.Allow(start.Add(time.Duration(second) * time.Second)); got != (second%60 == 0) {
			t.Errorf("after %d s, Allow is %t", second, got)
		}
	}
}
