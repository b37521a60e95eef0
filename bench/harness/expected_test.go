package harness

import (
	"database/sql"
	"strings"
	"testing"
)

func TestOnlyTiesMayDiffer(t *testing.T) {
	duck, err := sql.Open("duckdb", "")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = duck.Close() })
	const text = "SELECT v FROM (VALUES (1, 'b'), (1, 'a'), (2, 'c'), (3, 'e'), (3, 'd'), (4, 'f')) t(k, v) ORDER BY k LIMIT 4;"
	answer, err := askSQL(t.Context(), duck, text)
	if err != nil {
		t.Fatal(err)
	}
	want, err := findTies(t.Context(), duck, text, answer)
	if err != nil {
		t.Fatal(err)
	}
	for letters, right := range map[string]bool{"abcd": true, "bace": true, "acbd": false, "aacd": false, "abcf": false, "abc": false, "abcde": false} {
		var got []row
		for letter := range strings.SplitSeq(letters, "") {
			got = append(got, row{cellOf(letter)})
		}
		if err := want.check(got); (err == nil) != right {
			t.Errorf("%s: got %v", letters, err)
		}
	}
}

func TestOnlyFloatsHaveATolerance(t *testing.T) {
	for _, c := range []struct {
		a, b any
		same bool
	}{{1.0, 1 + 1e-13, true}, {1.0, 1 + 1e-8, false}, {1.0, int64(1), false}, {"1.0", "1.00", false}, {nil, "", false}} {
		if cellOf(c.a).matches(cellOf(c.b)) != c.same {
			t.Errorf("%#v and %#v: want %v", c.a, c.b, c.same)
		}
	}
}
