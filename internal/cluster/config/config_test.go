package config

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestTheDefaultBudgetFitsAContainerAndALargerOneGetsAWarning(t *testing.T) {
	defer Tune("small", func(s *Settings) { s.Container = cgroup.Limits{MemoryBytes: 512 << 20} })()
	for asked, want := range map[int64]int64{0: 224 << 20, 100 << 20: 100 << 20, 400 << 20: 400 << 20} {
		var log strings.Builder
		s, err := New("small", asked, 0, slog.New(slog.NewTextHandler(&log, nil)))
		check.OK(t, err)
		check.Equal(t, s.MemoryBytes, want)
		check.Equal(t, strings.Contains(log.String(), `fits="224 MiB"`), asked == 400<<20)
	}
}
