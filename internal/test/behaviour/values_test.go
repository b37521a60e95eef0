package behaviour

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestEveryTypeComesBackFromEveryLayer(t *testing.T) {
	types := []kivi.Type{kivi.Bool, kivi.Int64, kivi.Float64, kivi.Decimal, kivi.String, kivi.Bytes, kivi.Date, kivi.Timestamp}
	day := func(year int) time.Time { return time.Date(year, 12, 31, 0, 0, 0, 0, time.UTC) }
	// Each column is in rising order, so that it can be the key.
	want := table{
		{false, int64(math.MinInt64), math.Inf(-1), "-9999999999999999.99", "", []byte{}, day(1), day(1).Add(time.Microsecond)},
		{true, int64(0), math.Copysign(0, -1), "0.00", "a\x00", []byte{0}, day(1969), day(1969).Add(time.Hour)},
		{nil, int64(7), 0.1, "0.50", strings.Repeat("é", 9000), []byte{0, 255}, day(2001), day(2001)},
		{nil, int64(math.MaxInt64), math.NaN(), "9999999999999999.99", "😀", []byte{255}, day(9999), day(9999)},
	}
	everywhere(t, tiny, func(d *deployment) {
		var columns []kivi.Column
		for _, kind := range types {
			columns = append(columns, kivi.Column{Name: kind.String(), Type: kind})
		}
		columns[3].Scale = 2
		for _, key := range columns[1:] {
			name := "by_" + key.Name
			check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: name, Columns: columns, Key: []string{key.Name}}))
			for _, i := range []int{2, 0, 3, 1} {
				d.put(name, want[i]...)
			}
		}
		verify := func() {
			tx := d.begin()
			for k, key := range columns[1:] {
				check.Equal(d, fmt.Sprintf("%#v", d.all(tx.Scan("by_"+key.Name, kivi.Range{}))), fmt.Sprintf("%#v", want))
				for _, values := range want {
					row, err := tx.Get("by_"+key.Name, values[k+1])
					check.OK(d, err)
					for i, v := range values {
						check.Equal(d, fmt.Sprintf("%#v", row.Value(i)), fmt.Sprintf("%#v", v))
					}
				}
			}
			check.OK(d, tx.Rollback())
		}
		verify()
		check.OK(d, d.Compact(d.ctx))
		for _, key := range columns[1:] {
			d.spread("by_" + key.Name)
		}
		verify()
	})
}

func TestKeysThatArePrefixesOfEachOther(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		keys := []string{"", "a", "a\x00", "a\x00b", "a\x01"}
		columns := []kivi.Column{{Name: "s", Type: kivi.String}, {Name: "n", Type: kivi.Int64}}
		for name, key := range map[string][]string{"alone": {"s"}, "leading": {"s", "n"}} {
			check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: name, Columns: columns, Key: key}))
			var want table
			for i, k := range keys {
				d.put(name, keys[len(keys)-1-i], i-4)
				want = append(want, []any{k, int64(-i)})
			}
			for range 2 {
				tx := d.begin()
				check.Equal(d, d.all(tx.Scan(name, kivi.Range{})), want)
				check.Equal(d, d.all(tx.Scan(name, kivi.Range{From: []any{"a"}, To: []any{"a\x00b"}})), want[1:3])
				check.OK(d, tx.Rollback())
				check.OK(d, d.Compact(d.ctx))
			}
		}
	})
}

func TestRowsWithoutAKeyKeepTheirOrder(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "events", Columns: []kivi.Column{{Name: "n", Type: kivi.Int64}}}))
		for _, n := range []any{3, nil, 3} {
			d.put("events", n)
		}
		d.restart()
		d.put("events", 1)
		check.Equal(d, d.query("SELECT * FROM events"), table{{int64(3)}, {nil}, {int64(3)}, {int64(1)}})
	})
}

func TestAggregatesAcrossPartitions(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 0)
		check.Equal(d, d.query("SELECT count(*), sum(n), min(n) FROM t"), table{{int64(0), nil, nil}})
		d.put("t", 1, math.MaxInt64)
		d.put("t", 2, 1)
		for range 2 {
			_, err := d.tryQuery("SELECT sum(n) FROM t")
			check.Is(d, err, nil, "overflow")
			if len(d.partitions("t")) == 1 {
				d.spread("t")
			}
		}

		columns := []kivi.Column{{Name: "s", Type: kivi.String}, {Name: "n", Type: kivi.Int64}, {Name: "none", Type: kivi.Int64}}
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "nulls", Columns: columns}))
		for _, row := range (table{{nil, nil, nil}, {"", 0, nil}, {nil, nil, nil}, {"b", 1, nil}}) {
			d.put("nulls", row...)
		}
		for range 2 {
			check.Equal(d, d.query("SELECT count(none), sum(none), avg(none), min(none), max(none) FROM nulls"), table{{int64(0), nil, nil, nil, nil}})
			check.Equal(d, d.query("SELECT s, count(*) FROM nulls GROUP BY s ORDER BY s"), table{{"", int64(1)}, {"b", int64(1)}, {nil, int64(2)}})
			check.Equal(d, d.query("SELECT count(*) FROM nulls GROUP BY n ORDER BY n"), ints(1, 1, 1, 2))
			check.OK(d, d.Compact(d.ctx))
			d.spread("nulls")
		}

		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "floats", Columns: []kivi.Column{{Name: "x", Type: kivi.Float64}}}))
		for _, x := range []float64{3, math.NaN(), 3} {
			d.put("floats", x)
		}
		for range 2 {
			check.Equal(d, d.query("SELECT count(*) FROM floats WHERE x != 3"), ints(1, 1))
			check.OK(d, d.Compact(d.ctx))
		}
	})
}

func TestArrowGivesTheRestOfTheRows(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		const count = 50_000
		d.create("t", count)
		d.spread("t")
		tx := d.begin()
		rows, err := tx.Query("SELECT n FROM t WHERE id % 2 = 0")
		check.OK(d, err)
		check.Equal(d, rows.Next(), true)
		reader, next := rows.Arrow(), int64(2)
		for reader.Next() {
			for _, n := range reader.Record().Column(0).(*array.Int64).Int64Values() {
				check.Equal(d, n, next)
				next += 2
			}
		}
		check.OK(d, reader.Err())
		check.Equal(d, next, count)
		reader.Release()
		check.OK(d, tx.Commit())
	})
}

func TestBadInputNamesItsCause(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 1)
		tx := d.begin()
		_, err := tx.Get("missing", 1)
		check.Is(d, err, nil, "unknown table", "missing")
		_, err = tx.Get("t", 9)
		check.Is(d, err, kivi.ErrNotFound, `"t"`, "9")
		check.Is(d, tx.Insert("t", 0, 0), kivi.ErrDuplicateKey, `"t"`, "(0)")
		check.Is(d, tx.Put("t", 1, "one"), nil, `column "n"`)
		check.Is(d, tx.Put("t", nil, 1), nil, `column "id"`, "NULL")
		check.Is(d, tx.Put("t", 1), nil, "2 columns")
		_, err = tx.Query("SELECT nothing FROM t")
		check.Is(d, err, nil, "nothing")
		_, err = tx.Query("SELECT FROM WHERE")
		check.Is(d, err, nil, "syntax")
		// None of that has harmed the transaction.
		check.OK(d, tx.Put("t", 1, 1))
		check.OK(d, tx.Commit())
		check.Is(d, tx.Put("t", 2, 2), kivi.ErrClosed)

		check.Is(d, d.View(d.ctx, func(tx *kivi.Txn) error { return tx.Delete("t", 0) }), nil, "read-only")
		check.Is(d, d.CreateTable(d.ctx, kivi.Schema{Name: "T", Columns: []kivi.Column{{Name: "x", Type: kivi.Bool}}}), nil, "already exists")
		check.Is(d, d.DropTable(d.ctx, "missing"), nil, "unknown table")
		id := d.partitions("t")[0].ID
		check.Is(d, d.Split(d.ctx, 99), kivi.ErrNotFound, "partition 99")
		check.Is(d, d.Merge(d.ctx, id), nil, "no right neighbour")
		check.Is(d, d.Move(d.ctx, id, "no-such-node:1"), nil, "no-such-node:1")
		check.Equal(d, d.query("SELECT * FROM t"), ints(2, 0, 0, 1, 1))
	})
}

func TestLimits(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "t", Columns: []kivi.Column{{Name: "k", Type: kivi.String}, {Name: "v", Type: kivi.Bytes}}, Key: []string{"k"}}))
		put := func(keyBytes, valueBytes int) error {
			return d.Update(d.ctx, func(tx *kivi.Txn) error { return tx.Put("t", strings.Repeat("k", keyBytes), make([]byte, valueBytes)) })
		}
		check.Is(d, put(64<<10, 0), kivi.ErrTooLarge, "key", "65536")
		check.Is(d, put(1, 32<<20), kivi.ErrTooLarge, "row", "33554432")
		if !testing.Short() {
			check.OK(d, put(63<<10, 31<<20))
			check.OK(d, d.Compact(d.ctx))
			check.Equal(d, d.query("SELECT length(k), length(v) FROM t"), ints(2, 63<<10, 31<<20))
		}

		_, err := d.tryQuery("SELECT k FROM t WHERE v = ?", make([]byte, 64<<20))
		check.Is(d, err, kivi.ErrTooLarge, "parameter 1")

		wide := kivi.Schema{Name: "wide"}
		for i := range 4097 {
			wide.Columns = append(wide.Columns, kivi.Column{Name: fmt.Sprint("c", i), Type: kivi.Bool})
		}
		check.Is(d, d.CreateTable(d.ctx, wide), kivi.ErrTooLarge, "4096")
		for _, sql := range []string{
			"SELECT k FROM t" + strings.Repeat(" ", 8<<20),
			"SELECT " + strings.Repeat("(", 100_000) + "1" + strings.Repeat(")", 100_000) + " FROM t",
			"SELECT 1" + strings.Repeat("+1", 100_000) + " FROM t",
		} {
			_, err := d.tryQuery(sql)
			check.Is(d, err, kivi.ErrTooLarge)
		}
	})
}

func TestNilsOfFailedCallsAndNilArguments(t *testing.T) {
	check.OK(t, errors.Join((*kivi.DB)(nil).Close(), (*kivi.Txn)(nil).Rollback(), (*kivi.Rows)(nil).Close()))
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 1)
		check.Is(d, d.Update(d.ctx, nil), nil, "function is nil")
		var nobody *struct{ ID int64 }
		tx := d.begin()
		check.Is(d, tx.InsertStruct("t", nobody), nil, "got a nil *struct")
		row, err := tx.Get("t", 0)
		check.OK(d, err)
		check.Is(d, row.ScanStruct(nobody), nil, "got a nil *struct")
	})
}
