package main

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestBothSuitesGiveDuckDBsAnswers(t *testing.T) {
	for name, queries := range map[string]int{"h": 22, "ds": 99} {
		o := options{suite: suites[name], scale: 0.01, dir: t.TempDir(), runs: 1, timeout: time.Minute}
		for _, o.nodes = range []int{1, 3} {
			var report strings.Builder
			if err := run(t.Context(), o, &report); err != nil || !strings.Contains(report.String(), fmt.Sprintf("\n%d ok", queries)) {
				t.Errorf("%s on %d nodes: %v\n%s", name, o.nodes, err, &report)
			}
		}
	}
}
