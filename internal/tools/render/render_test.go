package render_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow/ipc"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

var everyType = []kivi.Column{
	{Name: "n", Type: kivi.Int64}, {Name: "ok", Type: kivi.Bool}, {Name: "f", Type: kivi.Float64},
	{Name: "d", Type: kivi.Decimal, Scale: 2}, {Name: "s", Type: kivi.String}, {Name: "b", Type: kivi.Bytes},
	{Name: "day", Type: kivi.Date}, {Name: "at", Type: kivi.Timestamp},
}

var everyValue = [][]any{
	{-1, true, 0.1, "-12.5", `a,"b"`, []byte{0, 255}, "2001-01-31", "2001-01-31T10:00:00.5+01:00"},
	{2, false, math.Inf(-1), 0, "", []byte{}, "1969-12-31", "1969-12-31T23:59:59Z"},
	{3, nil, nil, nil, nil, nil, nil, nil},
}

// fill returns a database with the table t.
func fill(t *testing.T, columns []kivi.Column, rows [][]any) *kivi.DB {
	db, err := engine.Open(t.TempDir(), engine.Options{})
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, db.Close()) })
	check.OK(t, db.CreateTable(t.Context(), kivi.Schema{Name: "t", Columns: columns}))
	check.OK(t, db.Update(t.Context(), func(tx *kivi.Txn) (err error) {
		for _, row := range rows {
			err = errors.Join(err, tx.Insert("t", row...))
		}
		return err
	}))
	return db
}

func written(t *testing.T, db *kivi.DB, table string, options render.Options) string {
	t.Helper()
	var out strings.Builder
	check.OK(t, db.View(t.Context(), func(tx *kivi.Txn) error {
		rows, err := tx.Scan(table, kivi.Range{})
		check.OK(t, err)
		return render.Write(&out, rows, options)
	}))
	return out.String()
}

func TestTextFormats(t *testing.T) {
	db := fill(t, everyType, everyValue)
	check.Equal(t, written(t, db, "t", render.Options{Format: render.CSV}), `n,ok,f,d,s,b,day,at
-1,true,0.1,-12.50,"a,""b""",\x00ff,2001-01-31,2001-01-31T09:00:00.5Z
2,false,-Inf,0.00,"",\x,1969-12-31,1969-12-31T23:59:59Z
3,,,,,,,
`)
	check.Equal(t, written(t, db, "t", render.Options{Format: render.JSONL}),
		`{"n":-1,"ok":true,"f":0.1,"d":-12.50,"s":"a,\"b\"","b":"\\x00ff","day":"2001-01-31","at":"2001-01-31T09:00:00.5Z"}
{"n":2,"ok":false,"f":"-Inf","d":0.00,"s":"","b":"\\x","day":"1969-12-31","at":"1969-12-31T23:59:59Z"}
{"n":3,"ok":null,"f":null,"d":null,"s":null,"b":null,"day":null,"at":null}
`)
	check.Equal(t, written(t, db, "t", render.Options{Format: render.Table}), ` n  ok        f       d  s      b       day         at
──  ─────  ────  ──────  ─────  ──────  ──────────  ──────────────────────
-1  true    0.1  -12.50  a,"b"  \x00ff  2001-01-31  2001-01-31T09:00:00.5Z
 2  false  -Inf    0.00         \x      1969-12-31  1969-12-31T23:59:59Z
 3  NULL   NULL    NULL  NULL   NULL    NULL        NULL
(3 rows)
`)
}

func TestTextStaysText(t *testing.T) {
	columns := []kivi.Column{{Name: "=name", Type: kivi.String}, {Name: "n", Type: kivi.Int64}}
	db := fill(t, columns, [][]any{{"=1+1", -1}, {" @a", 2}, {"-2", 3}, {"\tx", 4}, {"＋1", 5}, {"a=b", 6}})
	check.Equal(t, written(t, db, "t", render.Options{Format: render.Excel}), "\ufeff'=name,n\r\n'=1+1,-1\r\n' @a,2\r\n'-2,3\r\n\"'\tx\",4\r\n'＋1,5\r\na=b,6\r\n")

	const hostile = "\x1b]0;title\a\u009b2J\r"
	db = fill(t, []kivi.Column{{Name: hostile, Type: kivi.String}}, [][]any{{hostile}})
	for _, options := range []render.Options{{Format: render.Table}, {Format: render.JSONL}, {Format: render.CSV, Terminal: true}} {
		if out := written(t, db, "t", options); strings.ContainsAny(out, "\x1b\a\u009b\r") {
			t.Errorf("%s lets a control character through: %q", options.Format, out)
		}
	}
	var object map[string]string
	if check.OK(t, json.Unmarshal([]byte(written(t, db, "t", render.Options{Format: render.JSONL})), &object)); object[hostile] != hostile {
		t.Errorf("JSON reads back as %q", object)
	}
}

func TestArrow(t *testing.T) {
	for _, rows := range [][][]any{everyValue, nil} {
		r, err := ipc.NewReader(strings.NewReader(written(t, fill(t, everyType, rows), "t", render.Options{Format: render.Arrow})))
		check.OK(t, err)
		var days []string
		for r.Next() {
			for i := range int(r.Record().NumRows()) {
				days = append(days, r.Record().Column(6).ValueStr(i))
			}
		}
		if r.Err() != nil || r.Schema().NumFields() != len(everyType) || len(days) != len(rows) || rows != nil && days[1] != "1969-12-31" {
			t.Errorf("got %v and the days %v (%v)", r.Schema(), days, r.Err())
		}
	}
}

func TestFailedRowsAreAnError(t *testing.T) {
	db := fill(t, everyType, everyValue)
	for _, format := range []render.Format{render.Table, render.CSV, render.Excel, render.JSONL, render.Arrow, render.Feather, render.Parquet} {
		tx, err := db.Begin(t.Context(), kivi.TxnOptions{ReadOnly: true})
		check.OK(t, err)
		rows, err := tx.Scan("t", kivi.Range{})
		check.OK(t, errors.Join(err, tx.Rollback()))
		var out bytes.Buffer
		if err := render.Write(&out, rows, render.Options{Format: format}); !errors.Is(err, kivi.ErrClosed) || out.Len() > 0 {
			t.Errorf("%s gives %q and the error %v", format, &out, err)
		}
	}
}

// By default the library puts the least and the greatest value in each page's header, whole and twice. Arrow's readers refuse one above 16 MiB.
func TestParquetHoldsALongValueOnce(t *testing.T) {
	const count, size = 16, 300 << 10
	random, rows := rand.NewChaCha8([32]byte{}), make([][]any, count)
	for i := range rows {
		long := make([]byte, size)
		_, _ = random.Read(long)
		rows[i] = []any{long}
	}
	file := written(t, fill(t, []kivi.Column{{Name: "b", Type: kivi.Bytes}}, rows), "t", render.Options{Format: render.Parquet})
	// The footer has the bounds of the row group.
	if values := len(file) / size; values > count+2 {
		t.Errorf("%d values take the room of %d", count, values)
	}
}
