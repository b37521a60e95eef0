package importer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

func openDB(t testing.TB, options engine.Options) *kivi.DB {
	db, err := engine.Open(t.TempDir(), options)
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

func tableRows(t *testing.T, db *kivi.DB, table string) (lines []string) {
	t.Helper()
	must(t, db.View(t.Context(), func(tx *kivi.Txn) error {
		rows, err := tx.Scan(table, kivi.Range{})
		must(t, err)
		texts := make([]string, len(rows.Columns()))
		for rows.Next() {
			for i := range texts {
				texts[i] = rows.Row().Text(i)
			}
			lines = append(lines, strings.Join(texts, ","))
		}
		return rows.Err()
	}))
	return lines
}

func expectNoTable(t *testing.T, db *kivi.DB) {
	t.Helper()
	if tables, err := db.Tables(t.Context()); err != nil || len(tables) > 0 {
		t.Errorf("the tables are %v (%v), want none", tables, err)
	}
}

// countdown has rows enough for several batches, against the order of their keys.
func countdown() (lines []string) {
	for n := 50_000; n > 0; n-- {
		lines = append(lines, fmt.Sprintf("%d,name %d", n, n%977))
	}
	return lines
}

func csvOf(t *testing.T, lines []string) string {
	return writeFile(t, "my-file.csv", "id,name\n"+strings.Join(lines, "\n"))
}

func TestLoadOrder(t *testing.T) {
	db, lines := openDB(t, engine.Options{}), countdown()
	path := csvOf(t, lines)
	result, err := File(t.Context(), db, path, Options{})
	must(t, err)
	if result.Rows != int64(len(lines)) || !slices.Equal(tableRows(t, db, "my_file"), lines) {
		t.Errorf("without a key, the %d rows are not those of the file in its order", result.Rows)
	}
	_, err = File(t.Context(), db, path, Options{Table: "keyed", Key: []string{"ID"}})
	must(t, err)
	if slices.Reverse(lines); !slices.Equal(tableRows(t, db, "keyed"), lines) {
		t.Error("with a key, the rows are not those of the file in key order")
	}

	_, err = File(t.Context(), db, path, Options{Table: "KEYED"})
	expectError(t, err, `"keyed" exists already`, "--table")
	if len(tableRows(t, db, "keyed")) != len(lines) {
		t.Error("the refused import changed the table")
	}
}

func TestLoadFitsASmallBudget(t *testing.T) {
	db, lines := openDB(t, engine.Options{MemoryBytes: 8 << 20}), countdown()
	_, err := File(t.Context(), db, csvOf(t, lines), Options{})
	must(t, err)
	if !slices.Equal(tableRows(t, db, "my_file"), lines) {
		t.Error("the rows are not those of the file")
	}
}

func TestFailedLoadLeavesNoTable(t *testing.T) {
	db := openDB(t, engine.Options{})
	for _, c := range []struct{ last, key, want string }{
		{"50000,again", "id", `line 50002: duplicate key: id = "50000" is on line 2 too`},
		{",none", "id", `line 50002, column "id": a key column can't be NULL`},
		{"0," + strings.Repeat("x", 70_000), "id,name", "line 50002: "},
		{"0,x", "missing", `no column "missing"`},
	} {
		_, err := File(t.Context(), db, csvOf(t, append(countdown(), c.last)), Options{Key: strings.Split(c.key, ",")})
		expectError(t, err, "my-file.csv", c.want)
		expectNoTable(t, db)
	}
}

func TestInterruptedLoadLeavesNoTable(t *testing.T) {
	db, path := openDB(t, engine.Options{}), csvOf(t, countdown())
	for _, at := range []string{"reading", "sorting", "loading"} {
		ctx, cancel := context.WithCancel(t.Context())
		_, err := File(ctx, db, path, Options{Key: []string{"id"}, Progress: func(stage string, _, _ int64) {
			if stage == at {
				cancel()
			}
		}})
		if cancel(); !errors.Is(err, context.Canceled) {
			t.Errorf("an interrupt while %s gives %v", at, err)
		}
		expectNoTable(t, db)
	}
}

func TestChangedFileIsRefused(t *testing.T) {
	db := openDB(t, engine.Options{})
	source, err := Open(t.Context(), csvOf(t, []string{"1,a"}), Options{})
	must(t, err)
	source.Rows++
	_, err = Load(t.Context(), db, source, Options{})
	expectError(t, err, "has changed since")
	expectNoTable(t, db)
}

func TestDuplicateNamesBothLines(t *testing.T) {
	_, err := File(t.Context(), openDB(t, engine.Options{}), csvOf(t, []string{"1,a", "1,b", "2,a", "1,b"}), Options{Key: []string{"id", "name"}})
	if !errors.Is(err, kivi.ErrDuplicateKey) {
		t.Fatal(err)
	}
	expectError(t, err, `line 5: duplicate key: id = "1", name = "b" is on line 3 too`)
}

func BenchmarkImportFlights(b *testing.B) {
	db := openDB(b, engine.Options{})
	for b.Loop() {
		result, err := File(b.Context(), db, publicData(b, "flights-3m.parquet"), Options{})
		must(b, err)
		must(b, db.DropTable(b.Context(), result.Schema.Name))
	}
}

func TestAppend(t *testing.T) {
	db := openDB(t, engine.Options{})
	_, err := File(t.Context(), db, writeFile(t, "t.csv", "id,code,amount\n5,x,1.5\n"), Options{Key: []string{"id"}})
	must(t, err)
	appendFile := func(content string) (Result, error) {
		return File(t.Context(), db, writeFile(t, "t.txt", content), Options{Append: true})
	}
	_, err = appendFile("AMOUNT,id,code\n2,9,7\n3,1,1.50\n")
	must(t, err)
	result, err := appendFile(`{"id": 2}`)
	must(t, err)
	if len(result.Notices) != 2 || !strings.Contains(result.Notices[0], `no column "code"`) {
		t.Errorf("the notices are %q", result.Notices)
	}
	for content, want := range map[string]string{
		"id\n20\n5\n":           "line 3: ",
		"id,amount\n20,1\n21,x": `line 3, column "amount": "x" is not a float64, as the table's column is`,
		"id,other\n20,1\n":      `has the column "other"`,
		"code\nx\n":             `column "id"`,
	} {
		_, err := appendFile(content)
		expectError(t, err, want)
	}
	if got, want := tableRows(t, db, "t"), []string{"1,1.50,3", "2,,", "5,x,1.5", "9,7,2"}; !slices.Equal(got, want) {
		t.Errorf("the table has %q, want %q", got, want)
	}
	_, err = File(t.Context(), db, writeFile(t, "other.csv", "id\n1\n"), Options{Append: true})
	expectError(t, err, `no table "other"`)
}

func TestKeysOfEveryKindAreSorted(t *testing.T) {
	db := openDB(t, engine.Options{})
	path := writeFile(t, "t.csv", "s,f\nb,1\n\"\",NaN\na,-Inf\n\"\",2.5\na\x00,0\n")
	_, err := File(t.Context(), db, path, Options{Key: []string{"s", "f"}})
	must(t, err)
	if got, want := tableRows(t, db, "t"), []string{",2.5", ",NaN", "a,-Inf", "a\x00,0", "b,1"}; !slices.Equal(got, want) {
		t.Errorf("the table has %q, want %q", got, want)
	}
}
