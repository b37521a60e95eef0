package render_test

import (
	"bytes"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

var importable = []render.Format{render.CSV, render.Excel, render.JSONL, render.Arrow, render.Feather, render.Parquet}

func randomRow(random *rand.Rand) []any {
	pick := func(values ...any) any { return append(values, nil)[random.IntN(len(values)+1)] }
	pieces := []string{"", " ", ",", ";", "\t", "|", `"`, `\`, "'", "=", "-", "\r", "\n", "\r\n", "\x00", "\x1a", "\x1b", "\ufeff", "\ufffd", "é", "😀", "NULL", "1", "{"}
	var text strings.Builder
	for range random.IntN(4) {
		text.WriteString(pieces[random.IntN(len(pieces))])
	}
	instant := time.UnixMicro(int64(random.Uint64()) >> random.IntN(20)).UTC()
	return []any{
		pick(int64(math.MinInt64), int64(math.MaxInt64), 0, random.Int64()>>random.IntN(64)),
		pick(true, false),
		pick(math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 5e-324, 1e21, 3.0, random.NormFloat64()*math.Pow10(random.IntN(60)-30)),
		pick("9999999999999999.99", "-0.01", 0, random.IntN(1000)),
		pick(text.String(), text.String(), text.String()),
		pick([]byte{}, []byte(text.String()), []byte{0xff, byte(random.Uint32())}),
		pick("0001-01-01", "2024-02-29", instant.Truncate(24*time.Hour)),
		pick("9999-12-31T23:59:59.999999Z", instant),
	}
}

// comesBack exports the table t, imports that, and compares the two tables in a format that has their types.
func comesBack(t *testing.T, db *kivi.DB, format render.Format, options importer.Options) {
	t.Helper()
	path := filepath.Join(t.TempDir(), string(format))
	check.OK(t, os.WriteFile(path, []byte(written(t, db, "t", render.Options{Format: format})), 0o600))
	result, err := importer.File(t.Context(), db, path, options)
	check.OK(t, err)
	want, got := strings.Split(written(t, db, "t", render.Options{Format: render.JSONL}), "\n"), strings.Split(written(t, db, string(format), render.Options{Format: render.JSONL}), "\n")
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("%s, row %d: got %s, want %s (%q)", format, i+1, got[i], want[i], result.Notices)
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s: got %d rows, want %d (%q)", format, len(got)-1, len(want)-1, result.Notices)
	}
	tables, err := db.Tables(t.Context())
	check.OK(t, err)
	for i, c := range result.Schema.Columns {
		if original := tables[len(tables)-1].Columns[i]; c != original {
			t.Errorf("%s: the column %v has become %v", format, original, c)
		}
	}
	check.OK(t, db.DropTable(t.Context(), string(format)))
}

func TestEveryFormatComesBackEqual(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	rows := [][]any{make([]any, len(everyType))}
	for range 2000 {
		rows = append(rows, randomRow(random))
	}
	db := fill(t, everyType, append(rows, rows[0]))
	for _, format := range importable {
		comesBack(t, db, format, importer.Options{KeepEmptyRows: true})
	}
}

// A few values can look like another type, or like another layout. With the types given, they still come back.
func TestSmallResultsComeBackEqual(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 12 {
		t.Run("", func(t *testing.T) {
			var columns []kivi.Column
			options := importer.Options{Types: map[string]importer.Type{}, KeepEmptyRows: true}
			rows := make([][]any, random.IntN(4))
			for _, i := range append([]int{4}, random.Perm(4)[:random.IntN(3)]...) {
				columns = append(columns, everyType[i])
				options.Types[everyType[i].Name] = importer.Type{Type: importer.ValueType(everyType[i])}
				for r := range rows {
					rows[r] = append(rows[r], randomRow(random)[i])
				}
			}
			db := fill(t, columns, rows)
			for _, format := range importable {
				// JSON has no place for the columns of no rows.
				if format != render.JSONL || len(rows) > 0 {
					comesBack(t, db, format, options)
				}
			}
		})
	}
}

func TestWideDecimalsKeepTheirDigits(t *testing.T) {
	db := fill(t, []kivi.Column{{Name: "d", Type: kivi.Decimal, Scale: 2}}, [][]any{{"-9999999999999999.99"}, {nil}, {"0.01"}})
	for _, format := range importable {
		var out bytes.Buffer
		check.OK(t, db.View(t.Context(), func(tx *kivi.Txn) error {
			rows, err := tx.Query("SELECT 1 AS one, d * abs(d) AS square FROM t")
			check.OK(t, err)
			return render.Write(&out, rows, render.Options{Format: format})
		}))
		path := filepath.Join(t.TempDir(), string(format))
		check.OK(t, os.WriteFile(path, out.Bytes(), 0o600))
		_, err := importer.File(t.Context(), db, path, importer.Options{})
		check.OK(t, err)
		check.Equal(t, strings.ReplaceAll(written(t, db, string(format), render.Options{Format: render.JSONL}), `"`, ""),
			"{one:1,square:-99999999999999999800000000000000.0001}\n{one:1,square:null}\n{one:1,square:0.0001}\n")
	}
}
