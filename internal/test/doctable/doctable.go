// Package doctable keeps the tables of the docs that are made from code up to date.
package doctable

import (
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var update = flag.Bool("update", false, "write the tables of the docs from the code")

// Check fails unless the first table under a heading of a page has the given lines. With -update, it writes them there instead.
func Check(t *testing.T, path, heading, table string) {
	t.Helper()
	data, err := os.ReadFile(path)
	check.OK(t, err)
	page := string(data)
	_, section, _ := strings.Cut(page, "\n## "+heading+"\n")
	at := strings.Index(section, "\n|")
	if at < 0 {
		t.Fatalf("%s has no table under %q", path, heading)
	}
	rest := section[at+1:]
	before := page[:len(page)-len(rest)]
	for strings.HasPrefix(rest, "|") {
		_, rest, _ = strings.Cut(rest, "\n")
	}
	if *update {
		check.OK(t, os.WriteFile(path, []byte(before+table+rest), 0o644))
	} else if before+table+rest != page {
		t.Fatalf("%s is out of date under %q; run this test with -update", path, heading)
	}
}
