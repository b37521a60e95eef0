package main

import (
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/bench/harness"
)

func TestTheClickLogGivesDuckDBsAnswers(t *testing.T) {
	var out strings.Builder
	report, err := harness.Run(t.Context(), harness.Options{Runs: 1, Timeout: time.Minute, First: true}, clicks(0.004), &out)
	if err != nil || len(report.Results) != len(clickQueries("0")) {
		t.Errorf("%v\n%s", err, &out)
	}
}

func TestSeedsGiveDuckDBsAnswers(t *testing.T) {
	var out strings.Builder
	err := runSeeds(t.Context(), harness.Options{Scale: 0.005, Runs: 1, Timeout: time.Minute}, 1, 4, &out)
	if err != nil || strings.Count(out.String(), " with -seed ") != worstShown {
		t.Errorf("%v\n%s", err, &out)
	}
}
