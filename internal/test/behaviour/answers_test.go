package behaviour

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/importer"
)

type answers struct {
	File, Table string
	Queries     []struct {
		SQL  string
		Rows [][]string
	}
}

func (a answers) verify(d *deployment) {
	for _, q := range a.Queries {
		got := d.query(q.SQL)
		check.Equal(d, len(got), len(q.Rows))
		for r, row := range q.Rows {
			check.Equal(d, len(got[r]), len(row))
			for c, want := range row {
				if !sameAnswer(got[r][c], want) {
					d.Fatalf("%s\ngot  %v\nwant %v", q.SQL, got, q.Rows)
				}
			}
		}
	}
}

func sameAnswer(got any, want string) bool {
	switch got := got.(type) {
	case float64:
		f, err := strconv.ParseFloat(want, 64)
		return err == nil && math.Abs(got-f) <= 1e-9*math.Abs(f)
	case int64:
		return strconv.FormatInt(got, 10) == want
	default:
		return got == want
	}
}

func TestPublicDataGivesDuckDBsAnswers(t *testing.T) {
	dir := os.Getenv("KIVI_DATA")
	if dir == "" {
		t.Skip("KIVI_DATA does not name the folder of public data")
	}
	data, err := os.ReadFile(filepath.Join(dir, "answers.json"))
	check.OK(t, err)
	var files []answers
	check.OK(t, json.Unmarshal(data, &files))
	if len(files) == 0 {
		t.Fatal("answers.json lists no files")
	}
	t.Parallel()
	for _, m := range []mode{embedded, remote} {
		t.Run(string(m), func(t *testing.T) {
			d := deploy(t, m, standard)
			for _, a := range files {
				_, err := importer.File(d.ctx, d.DB, filepath.Join(dir, a.File), importer.Options{Table: a.Table})
				check.OK(t, err)
				a.verify(d)
				check.OK(t, d.Split(d.ctx, d.partitions(a.Table)[0].ID))
				a.verify(d)
				d.spread(a.Table)
				a.verify(d)
			}
		})
	}
}
