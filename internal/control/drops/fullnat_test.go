package drops

import (
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestRunningOutNamesTheFix(t *testing.T) {
	for reason, key := range map[string]string{"no_port": "fullnat.sources", "table_full": "flows.capacity"} {
		core, logs := observer.New(zap.WarnLevel)
		alarms := newAlarms(nil)
		for i := range alarms {
			alarms[i].check(map[string]uint64{reason: 1}, time.Now(), zap.New(core))
		}
		if got := logs.All(); len(got) != 1 || !strings.Contains(got[0].Message, key) {
			t.Errorf("%s: logged %v, want a warning that names %s", reason, got, key)
		}
	}
}
