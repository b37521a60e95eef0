package fuzz

import (
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// Report says what a call of [Run] did.
type Report struct {
	// Seed is the first seed, and Runs counts the scripts and concurrent histories that were started.
	Seed uint64 `json:"seed"`
	Runs int    `json:"runs"`
	// Ops counts the operations that were carried out and checked.
	Ops     int           `json:"ops"`
	Elapsed time.Duration `json:"elapsed_ns"`
	// Exercised counts each kind of step, outcome and configuration. The names are for people, and may change.
	Exercised map[string]int `json:"exercised"`
	// Finding is nil if nothing was found.
	Finding *Finding `json:"finding,omitempty"`
}

// Finding is a wrong answer, an error that should not be, a panic or a hang. [Run] returns it as its error.
type Finding struct {
	Seed uint64 `json:"seed"`
	// Problem says what went wrong, and at which line of Script.
	Problem string `json:"problem"`
	// Script shows the problem when it is given as [Options.Replay]. A concurrent run has none.
	Script string `json:"script,omitempty"`
}

// Error returns the problem, and then the script.
func (f *Finding) Error() string {
	if f.Script == "" {
		return f.Problem
	}
	return f.Problem + "\n" + f.Script
}

// describe says where a script failed.
func (f *failure) describe(s *script.Script) string {
	if f.step >= len(s.Steps) {
		return fmt.Sprintf("after the last line: %v", f.cause)
	}
	return fmt.Sprintf("line %d, %.200s: %v", s.Steps[f.step].Line, s.Steps[f.step].Text, f.cause)
}

const rowsChecked = "rows checked"

// counters collects the counts of a Report. It is safe for concurrent use, and its zero value is ready.
type counters struct {
	mu        sync.Mutex
	runs, ops int
	exercised map[string]int
}

func (t *counters) record(what string, count, ops, runs int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.exercised == nil {
		t.exercised = map[string]int{}
	}
	t.exercised[what] += count
	t.ops += ops
	t.runs += runs
}

func (t *counters) add(what string, count int) { t.record(what, count, 0, 0) }

func (t *counters) operation(what string) { t.record(what, 1, 1, 0) }

func (t *counters) run(kind string) { t.record("run, "+kind, 1, 0, 1) }

func (t *counters) configuration(c script.Config) {
	t.add("config "+string(c.Via), 1)
	for name, set := range map[string]bool{
		"small leaves": c.LeafRows+c.LeafBytes != 0, "small memory": c.MemoryBytes != 0, "early splits": c.SplitBytes != 0,
		"early spills": c.SpillBytes != 0, "retain": c.Retain, "no pruning": c.NoPruning, "no kernels": c.NoKernels,
		"replicated": c.Replicated, "replace": c.Replace,
	} {
		if set {
			t.add("config "+name, 1)
		}
	}
}

func (t *counters) report() Report {
	t.mu.Lock()
	defer t.mu.Unlock()
	return Report{Runs: t.runs, Ops: t.ops, Exercised: maps.Clone(t.exercised)}
}
