package config

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestTheDefaultBudgetFitsAContainerAndALargerOneGetsAWarning(t *testing.T) {
	s := defaultsWithin("small", cgroup.Limits{MemoryBytes: 512 << 20})
	check.Equal(t, s.MemoryBytes, 224<<20)
	for _, asked := range []int64{100 << 20, 400 << 20} {
		var log strings.Builder
		s.Logger = slog.New(slog.NewTextHandler(&log, nil))
		s.setBudget(asked)
		check.Equal(t, s.MemoryBytes, asked)
		check.Equal(t, strings.Contains(log.String(), `fits="224 MiB"`), asked == 400<<20)
	}
}
