package fuzz

import (
	"context"
	"errors"
	"testing"

	"github.com/kivi-engine/kivi/fuzz/internal/generator"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// scanAfterDeleteAndFlush stands for an engine with a fault.
func scanAfterDeleteAndFlush(_ context.Context, s *script.Script) *failure {
	needed := []script.Verb{script.Delete, script.Flush, script.Scan}
	for i, step := range s.Steps {
		if step.Verb != needed[0] {
			continue
		}
		if needed = needed[1:]; len(needed) == 0 {
			return &failure{i, errors.New("a deleted row is back")}
		}
	}
	return nil
}

func TestAFailureShrinksToWhatItNeeds(t *testing.T) {
	long, err := script.Parse(generator.Script(1, 2000))
	check.OK(t, err)
	s := &shrinker{ctx: t.Context(), play: scanAfterDeleteAndFlush, script: long, failure: scanAfterDeleteAndFlush(t.Context(), long)}
	s.shrink()

	short, err := script.Parse(s.script.String())
	check.OK(t, err)
	check.Equal(t, short.Config, script.Config{Via: script.Embedded})
	check.Equal(t, scanAfterDeleteAndFlush(t.Context(), short), s.failure)
	// The three steps, with a table and a transaction for two of them.
	if len(short.Steps) > 7 {
		t.Errorf("%d steps are left:\n%s", len(short.Steps), short)
	}
}
