// Package compat holds what programs rely on against the listings in compat/, and opens the stored data there.
//
// A listing has one line for each thing that is offered, so that an addition is a new line,
// and a removal or a change is a missing one. The test flag -record adds lines, and never drops any.
//
// Its own tests open a store, a backup and a cluster of every format version. Those files never change once
// they are released, so neither does what the tests expect of them.
package compat

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var record = flag.Bool("record", false, "add what is new to compat/")

// Keep fails unless the listing at path has exactly the lines that are offered.
func Keep(t testing.TB, path string, offered []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	check.OK(t, err)
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range lacking(offered, promised) {
		t.Errorf("%s promises what has been removed or changed: %s", path, line)
	}
	added := lacking(promised, offered)
	if *record {
		all := slices.Compact(slices.Sorted(slices.Values(append(promised, added...))))
		check.OK(t, os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o600))
		return
	}
	for _, line := range added {
		t.Errorf("%s lacks this; if it is to stay for good, run the test with -record: %s", path, line)
	}
}

// lacking returns the wanted lines that are not among those that are had.
func lacking(had, wanted []string) []string {
	return slices.DeleteFunc(slices.Clone(wanted), func(line string) bool { return slices.Contains(had, line) })
}
