package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestItReportsAMove(t *testing.T) {
	var out strings.Builder
	check.OK(t, run(t.Context(), &out))
	if !regexp.MustCompile(`^moved 100000 rows in \d+ ms, beside [1-9]\d* commits`).MatchString(out.String()) {
		t.Errorf("it printed %q", out.String())
	}
}
