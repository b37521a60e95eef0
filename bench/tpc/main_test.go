package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/bench/harness"
)

func TestBothSuitesGiveDuckDBsAnswers(t *testing.T) {
	for name, queries := range map[string]int{"h": 22, "ds": 99} {
		o := harness.Options{Dir: t.TempDir(), Runs: 1, Timeout: time.Minute}
		for _, o.Nodes = range []int{1, 3} {
			var report strings.Builder
			if _, err := harness.Run(t.Context(), o, suites[name].source(0.01), &report); err != nil || !strings.Contains(report.String(), fmt.Sprintf("\n%d ok", queries)) {
				t.Errorf("%s on %d nodes: %v\n%s", name, o.Nodes, err, &report)
			}
		}
	}
}
