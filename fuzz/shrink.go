package fuzz

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// shrinkTime bounds the search for a shorter script.
const shrinkTime = 35 * time.Second

// shrinker holds the shortest script that is known to fail.
type shrinker struct {
	ctx     context.Context
	play    func(context.Context, *script.Script) *failure
	script  *script.Script
	failure *failure
}

// shrink takes steps and settings out of the script for as long as it still fails.
// Large cuts come first, since they make every later try cheaper.
func (s *shrinker) shrink() {
	s.keep(s.script, s.failure)
	for before := ""; before != s.script.String() && s.ctx.Err() == nil; {
		before = s.script.String()
		s.dropVerbs()
		s.simplifyConfig()
		s.dropEach(func(step script.Step) bool { return step.Verb == script.Create })
		s.dropChunks()
		s.dropRows()
	}
}

// keep makes a script the shortest, without the steps after its failure.
func (s *shrinker) keep(failing *script.Script, f *failure) {
	s.script, s.failure = script.Of(failing.Config, failing.Steps[:min(f.step+1, len(failing.Steps))]), f
}

func (s *shrinker) try(config script.Config, steps []script.Step) bool {
	candidate := script.Of(config, steps)
	if s.ctx.Err() != nil || candidate.String() == s.script.String() {
		return false
	}
	f := s.play(s.ctx, candidate)
	if f == nil || errors.Is(f.cause, errSetup) {
		return false
	}
	s.keep(candidate, f)
	return true
}

// dropVerbs tries without all the steps of a kind but the one that failed, the slowest kinds first.
func (s *shrinker) dropVerbs() {
	for _, verbs := range [][]script.Verb{
		{script.Crash, script.Reopen, script.Backup, script.Check}, {script.Get, script.Scan, script.Query, script.Resume},
		{script.Backup, script.Check}, {script.Mark}, {script.Split, script.Merge, script.Move}, {script.Crash}, {script.Reopen},
		{script.Drain}, {script.Stop, script.Start},
		{script.Move}, {script.Merge}, {script.Compact}, {script.Flush}, {script.View}, {script.Lock}, {script.Delete},
		{script.Alter}, {script.Load}, {script.DeleteRange}, {script.Set}, {script.Exec},
	} {
		steps := s.script.Steps
		s.try(s.script.Config, slices.DeleteFunc(slices.Clone(steps), func(step script.Step) bool {
			return slices.Contains(verbs, step.Verb) && step.Line != steps[len(steps)-1].Line
		}))
	}
}

func (s *shrinker) simplifyConfig() {
	for slices.ContainsFunc(s.script.Config.Simpler(), func(c script.Config) bool { return s.try(c, s.script.Steps) }) {
		continue
	}
}

// dropEach tries without each of some steps, and so without all that depends on it.
func (s *shrinker) dropEach(chosen func(script.Step) bool) {
	for i := len(s.script.Steps) - 1; i >= 0; i = min(i, len(s.script.Steps)) - 1 {
		if chosen(s.script.Steps[i]) {
			s.try(s.script.Config, slices.Delete(slices.Clone(s.script.Steps), i, i+1))
		}
	}
}

// dropChunks tries without each half of the steps, then each quarter, and so on. It keeps the tables.
func (s *shrinker) dropChunks() {
	for size := (len(s.script.Steps) + 1) / 2; size > 0; size = min(size, len(s.script.Steps)) / 2 {
		for end := len(s.script.Steps); end > 0 && s.ctx.Err() == nil; end = min(end-size, len(s.script.Steps)) {
			steps, start := s.script.Steps, max(end-size, 0)
			tables := slices.DeleteFunc(slices.Clone(steps[start:end]), func(step script.Step) bool { return step.Verb != script.Create })
			s.try(s.script.Config, slices.Concat(steps[:start], tables, steps[end:]))
		}
	}
}

// dropRows does the same to the rows of each load.
func (s *shrinker) dropRows() {
	for i := range len(s.script.Steps) {
		count := func() int {
			if i >= len(s.script.Steps) {
				return 0
			}
			return len(s.script.Steps[i].Rows)
		}
		for size := count() / 2; size > 0; size = min(size, count()) / 2 {
			for end := count(); end >= size && count() > size && s.ctx.Err() == nil; end = min(end-size, count()) {
				steps := slices.Clone(s.script.Steps)
				steps[i] = steps[i].WithRows(slices.Delete(slices.Clone(steps[i].Rows), end-size, end))
				s.try(s.script.Config, steps)
			}
		}
	}
}
