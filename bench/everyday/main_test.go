//go:build linux

package main

import (
	"errors"
	"strings"
	"testing"
)

var tiny = settings{scale: 0.002, rounds: 1}

func TestEveryPartIsMeasured(t *testing.T) {
	for _, p := range parts {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			var out strings.Builder
			if err := tiny.run(&out, []string{p.name}); err != nil || strings.Count(out.String(), "|\n") < 3 {
				t.Errorf("got %v, after %q", err, &out)
			}
		})
	}
}

func TestAWrongAnswerIsNoticed(t *testing.T) {
	run := &trial{settings: tiny, ctx: t.Context()}
	defer func() {
		if err := run.close(); err != nil {
			t.Error(err)
		}
	}()
	p, err := run.openPair(usersTable(1))
	if err == nil {
		err = p.kivi.run(statement{text: "UPDATE users SET joined = joined + 1"}, new(digest))
	}
	if err != nil {
		t.Fatal(err)
	}
	if err := run.newComparison("Query").addQuery(p, userQueries(1)[0]); !errors.Is(err, errAnswersDiffer) {
		t.Errorf("got %v", err)
	}
}

func TestAnUnknownPartIsRefused(t *testing.T) {
	var out strings.Builder
	if err := tiny.run(&out, []string{"queries", "rows"}); err == nil || !strings.Contains(err.Error(), `"rows"`) || out.Len() > 0 {
		t.Errorf("got %v, after %q", err, &out)
	}
}
