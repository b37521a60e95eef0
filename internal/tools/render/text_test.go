package render

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestEscape(t *testing.T) {
	check.Equal(t, Escape("é 日本 👨\u200d💻"), "é 日本 👨\u200d💻")
	check.Equal(t, Escape("\x1b[2J\r\n\t\x00\x7f\u009b\u202e\x9b"), `\x1b[2J\r\n\t\x00\x7f\u009b\u202e`+"\ufffd")
}

func TestAmounts(t *testing.T) {
	check.Equal(t, Count(1, "row")+", "+Count(3000, "row"), "1 row, 3,000 rows")
	check.Equal(t, Duration(250*time.Microsecond)+", "+Duration(250*time.Millisecond)+", "+Duration(25*time.Second), "0.25 ms, 250 ms, 25.0 s")
}

func TestGridAlignsByWidthOnScreen(t *testing.T) {
	var out strings.Builder
	grid := NewGrid(&out, Heading{Name: "city"}, Heading{Name: "n", Right: true})
	grid.Add("東京都", "5")
	grid.Add("a\nb", "120")
	check.OK(t, grid.Flush())
	check.Equal(t, out.String(), "city      n\n──────  ───\n東京都    5\na\\nb    120\n")
}

func TestGridStreams(t *testing.T) {
	var out strings.Builder
	grid := NewGrid(&out, Heading{Name: "v"})
	for range measuredRows {
		grid.Add("x")
	}
	grid.Add("longer")
	check.Equal(t, out.String(), "v\n─\n"+strings.Repeat("x\n", measuredRows)+"longer\n")
}

func TestToFileIsAllOrNothing(t *testing.T) {
	dir, failure := t.TempDir(), errors.New("the query failed")
	path := filepath.Join(dir, "out.csv")
	attempt := func(text string, outcome error, want string) {
		t.Helper()
		err := ToFile(path, func(w io.Writer) error {
			_, err := io.WriteString(w, text)
			return errors.Join(err, outcome)
		})
		content, _ := os.ReadFile(path)
		entries, _ := os.ReadDir(dir)
		if !errors.Is(err, outcome) || string(content) != want || len(entries) != min(len(want), 1) {
			t.Errorf("writing %q gives %v, the content %q and %d files", text, err, content, len(entries))
		}
	}
	attempt("half", failure, "")
	attempt("first", nil, "first")
	attempt("half", failure, "first")
	attempt("second", nil, "second")

	if err := ToFile(filepath.Join(dir, "missing", "out.csv"), nil); err == nil || !strings.Contains(err.Error(), "out.csv") {
		t.Errorf("a missing folder gives %v", err)
	}
}

func TestDistinctNames(t *testing.T) {
	check.Equal(t, strings.Join(distinctNames([]kivi.Column{{Name: "a"}, {Name: "a"}, {Name: "a_2"}, {Name: "a"}}), " "), "a a_3 a_2 a_4")
}
