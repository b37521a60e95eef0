package main

import (
	"os"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/fuzz"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestFuzz(t *testing.T) {
	enter(t)
	const verdict = "PASS, nothing found: 300 operations in 1 run from seed 3"
	alone := exits(t, exitOK, "fuzz", "--seed", "3", "--ops", "300")
	check.Equal(t, strings.HasPrefix(alone, verdict) && strings.Count(alone, "\n") == 1, true)
	contains(t, exits(t, exitOK, "fuzz", "--seed", "3", "--ops", "300", "--counters"), "put", "\n\n"+verdict)
	check.Equal(t, decode[fuzz.Report](t, "fuzz", "--seed", "0", "--ops", "50").Ops, 50)
	contains(t, exits(t, exitUsage, "fuzz", "--replay", "script.txt", "--seed", "1"), "--replay")
	contains(t, exits(t, exitFailure, "fuzz", "--replay", "orders.csv"), "line 1")
	contains(t, exits(t, exitFailure, "fuzz", "--db", "data", "--seed", "1"), "no database")

	exits(t, exitOK, "import", "orders.csv")
	tables := exits(t, exitOK, "tables")
	contains(t, exits(t, exitOK, "fuzz", "--db", "data", "--seed", "1", "--ops", "100", "--counters"), "concurrent commit")
	check.Equal(t, exits(t, exitOK, "tables"), tables)
}

func TestFuzzExitsOneOnAFinding(t *testing.T) {
	enter(t)
	// The model has no limit on the length of a key.
	check.OK(t, os.WriteFile("script.txt", []byte("create t (k string) key (k)\nbegin a\nput a t (\"x\"*100000)\n"), 0o600))
	var stdout, stderr strings.Builder
	check.Equal(t, run(t.Context(), []string{"fuzz", "--replay", "script.txt"}, nil, &stdout, &stderr), exitFailure)
	contains(t, stdout.String(), "FAIL, one finding")
	contains(t, stderr.String(), "script.txt: line 3")
}
