package demo

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// runClean runs a short demo, and checks that it leaves nothing in the temporary folder.
func runClean(ctx context.Context, t *testing.T, out io.Writer, options Options) (Report, error) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	options.Orders, options.Pause = 20_000, 100*time.Millisecond
	report, err := Run(ctx, out, options)
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("the demo left %v behind", left)
	}
	return report, err
}

func TestDemo(t *testing.T) {
	for name, c := range map[string]struct {
		content string
		rows    int64
		want    string
	}{
		"generated":  {"", 20_000, `SELECT "region", count(*), avg("amount")`},
		"one row":    {"due\n01/02/2024\n", 1, "can't be split"},
		"one column": {"ROW_ID\n7\n\n9\n", 3, `"row_id_" as the key`},
		"odd names":  {"\"a \"\"b\"\"\",select,\x1b[2J\nx,NaN,true\n\"\",-0,\n", 2, `column \x1b[2J`},
	} {
		t.Run(name, func(t *testing.T) {
			var options Options
			if c.content != "" {
				options.File = filepath.Join(t.TempDir(), "file.csv")
				must(t, os.WriteFile(options.File, []byte(c.content), 0o600))
			}
			var out strings.Builder
			report, err := runClean(t.Context(), t, &out, options)
			if err != nil || report.Rows != c.rows || report.Commits == 0 {
				t.Fatalf("%d rows and %d commits (%v):\n%s", report.Rows, report.Commits, err, &out)
			}
			for _, want := range []string{c.want, kernel.Name(), "Moved partition", "Commits a second", "p99 latency", "Passed"} {
				if !strings.Contains(out.String(), want) {
					t.Errorf("%q is missing from:\n%s", want, &out)
				}
			}
		})
	}
}

// cancelAt is an output that interrupts the demo when it prints some text.
type cancelAt struct {
	text   string
	cancel context.CancelFunc
}

func (c cancelAt) Write(p []byte) (int, error) {
	if strings.Contains(string(p), c.text) {
		c.cancel()
	}
	return len(p), nil
}

func TestInterrupt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := runClean(ctx, t, cancelAt{"Split partition", cancel}, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestCheckCanFail(t *testing.T) {
	// rewrite puts row 1 back under a key, with one column changed.
	rewrite := func(column int, to any) func(*kivi.Txn, *writer) error {
		return func(tx *kivi.Txn, w *writer) error {
			row, err := tx.Get("orders", 1)
			values := make([]any, len(w.schema.Columns))
			for i := range values {
				values[i] = row.Value(i)
			}
			values[column] = to
			return errors.Join(err, tx.Put("orders", values...))
		}
	}
	for name, c := range map[string]struct {
		harm  func(*kivi.Txn, *writer) error
		fails string
	}{
		"a lost row":       {func(tx *kivi.Txn, _ *writer) error { return tx.Delete("orders", 5) }, "rows"},
		"a doubled row":    {rewrite(0, 1000), "rows"},
		"half a swap":      {rewrite(0, 2), "column placed"},
		"a changed string": {rewrite(2, "nowhere"), "column region"},
		"a value now NULL": {rewrite(6, nil), "column paid"},
		"a swap not told":  {func(_ *kivi.Txn, w *writer) error { return w.swap(context.Background(), 3, 4) }, "every swap in place"},
	} {
		t.Run(name, func(t *testing.T) {
			db, err := engine.Open(t.TempDir(), engine.Options{})
			must(t, err)
			defer func() { must(t, db.Close()) }()
			d := &demo{out: io.Discard, db: db}
			must(t, d.load(t.Context(), orders(100)))
			w := &writer{db: db, schema: d.schema}
			must(t, w.swap(t.Context(), 1, 50))
			d.expected.placement += w.shift
			must(t, d.verify(t.Context()))

			must(t, db.Update(t.Context(), func(tx *kivi.Txn) error { return c.harm(tx, w) }))
			err = d.verify(t.Context())
			if !errors.Is(err, report.ErrMismatch) || !slices.ContainsFunc(d.report.Checks, func(k report.Check) bool { return k.Name == c.fails && !k.OK }) {
				t.Errorf("got %v and %+v, want %q to fail", err, d.report.Checks, c.fails)
			}
		})
	}
}

func TestUniqueColumnsAreGroupedInPart(t *testing.T) {
	schema := kivi.Schema{Name: "t", Key: []string{"k"}, Columns: []kivi.Column{{Name: "k", Type: kivi.Int64}, {Name: "id", Type: kivi.String}}}
	want := `SELECT "id", count(*) FROM "t" WHERE "k" <= 50000 GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5`
	if got := groupedQuery(schema, []int{fewGroups + 1, fewGroups + 1}, 1e7); got != want {
		t.Errorf("got %s", got)
	}
}
