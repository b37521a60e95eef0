package behaviour

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// defaulted has a column of each type with a default, and the value of that.
var defaulted = []struct {
	kivi.Column
	value any
}{
	{kivi.Column{Name: "flag", Type: kivi.Bool, Default: "true", NotNull: true}, true},
	{kivi.Column{Name: "count", Type: kivi.Int64, Default: "-2 * 3", NotNull: true}, int64(-6)},
	{kivi.Column{Name: "ratio", Type: kivi.Float64, Default: "0.1"}, 0.1},
	{kivi.Column{Name: "price", Type: kivi.Decimal, Scale: 2, Default: "1.5"}, "1.50"},
	{kivi.Column{Name: "state", Type: kivi.String, Default: "repeat('it''s ', 9)", NotNull: true}, strings.Repeat("it's ", 9)},
	{kivi.Column{Name: "empty", Type: kivi.String, Default: "''"}, ""},
	{kivi.Column{Name: "data", Type: kivi.Bytes, Default: `'\x00\xFF'`}, []byte{0, 0xff}},
	{kivi.Column{Name: "day", Type: kivi.Date, Default: "DATE '1969-12-31'"}, time.Date(1969, 12, 31, 0, 0, 0, 0, time.UTC)},
	{kivi.Column{Name: "seen", Type: kivi.Timestamp, Default: "'2030-01-02 03:04:05'"}, time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)},
	{kivi.Column{Name: "nothing", Type: kivi.Int64, Default: "NULL"}, nil},
}

// withDefaults returns a row of some values, and then those of defaulted.
func withDefaults(values ...any) []any {
	for _, c := range defaulted {
		values = append(values, c.value)
	}
	return values
}

func TestOldRowsHaveTheDefaultsOfAddedColumns(t *testing.T) {
	everywhere(t, func(s *config.Settings) { tiny(s); s.Retain = time.Hour }, func(d *deployment) {
		d.create("t", 1000)
		check.OK(d, d.Compact(d.ctx))
		// These rows are in deltas or in the write cache, and in the log.
		d.put("t", 1, 1)
		d.backup(d.TempDir())
		d.put("t", 2, 2)
		before := time.Now()
		for _, c := range defaulted {
			check.OK(d, d.AddColumn(d.ctx, "t", c.Column))
		}
		added := time.Now()
		d.put("t", 3, 3)
		d.exec("UPDATE t SET count = 7, ratio = NULL WHERE id = 900")
		agree := func(d *deployment) {
			d.Helper()
			for i, c := range defaulted {
				check.Equal(d, d.schema("t").Columns[2+i], c.Column)
			}
			for _, id := range []int64{0, 1, 2, 3, 899} {
				want := table{withDefaults(id, id)}
				check.Equal(d, d.scan("t", kivi.Range{From: []any{id}, Limit: 1}), want)
				check.Equal(d, d.query("SELECT * FROM t WHERE id = ?", id), want)
				check.OK(d, d.View(d.ctx, func(tx *kivi.Txn) error {
					row, err := tx.Get("t", id)
					for i := range want[0] {
						check.Equal(d, row.Value(i), want[0][i])
					}
					return err
				}))
			}
			d.play(`
				SELECT count(*), sum(count), min(count), max(count), count(ratio), sum(price) FROM t => 1000 -5987 -6 7 999 1500.00
				SELECT count(*) FROM t WHERE count = -6 AND flag AND ratio = 0.1 AND state LIKE 'it%' AND empty = '' AND day < '1970-01-01' => 999
				SELECT count(*) FROM t WHERE state = repeat('it''s ', 9) AND nothing IS NULL => 1000
				SELECT id FROM t WHERE count > 0 OR ratio IS NULL OR price IS NULL => 900
				SELECT count, count(*) FROM t GROUP BY count ORDER BY count => -6 999 | 7 1`)
		}
		agree(d)
		backup := d.TempDir()
		d.backup(backup)
		d.restart()
		agree(d)
		d.spread("t")
		check.OK(d, d.CreateIndex(d.ctx, "t", kivi.Index{Name: "by_count", Columns: []string{"count"}}))
		check.Equal(d, len(d.scan("t", kivi.Range{Index: "by_count", From: []any{-6}, To: []any{-5}})), 999)
		check.Is(d, d.CreateIndex(d.ctx, "t", kivi.Index{Name: "by_day", Columns: []string{"day"}, Unique: true}), kivi.ErrDuplicateKey, "(1969-12-31)")
		agree(d)
		d.exec("UPDATE t SET n = n WHERE id % 2 = 0")
		check.OK(d, d.Compact(d.ctx))
		agree(d)
		for at, want := range map[time.Time][]any{before: {int64(900), int64(900)}, added: withDefaults(int64(900), int64(900))} {
			check.OK(d, d.DB.Run(d.ctx, kivi.TxnOptions{AsOf: at}, func(tx *kivi.Txn) error {
				check.Equal(d, d.all(tx.Query("SELECT * FROM t WHERE n = 900")), table{want})
				return nil
			}))
		}
		d.verify()
		agree(d.restored(backup))
	})
}

func TestADroppedColumnTakesItsDefaultAlong(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, tiny)
	d.create("t", 500)
	check.OK(t, d.Compact(d.ctx))
	d.play(`
		ALTER TABLE t ADD COLUMN x INT NOT NULL DEFAULT 4
		SELECT min(x), count(x) FROM t => 4 500
		ALTER TABLE t DROP COLUMN x
		ALTER TABLE t ADD COLUMN x INT DEFAULT 5
		SELECT min(x), count(x) FROM t => 5 500`)
	check.OK(t, d.Compact(d.ctx))
	d.play("SELECT min(x), count(x) FROM t => 5 500")
	d.verify()
}

func TestWritesMayLeaveOutColumnsWithDefaults(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		s := kivi.Schema{Name: "t", Key: []string{"id"}, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}}}
		for _, c := range defaulted {
			s.Columns = append(s.Columns, c.Column)
		}
		check.OK(d, d.CreateTable(d.ctx, s))
		d.create("source", 3)
		loaded := s
		loaded.Name, loaded.Key = "loaded", nil
		check.OK(d, d.View(d.ctx, func(tx *kivi.Txn) error {
			first, err := tx.Query("FROM source WHERE id = 0")
			check.OK(d, err)
			_, err = d.Load(d.ctx, "t", first.Arrow())
			check.OK(d, err)
			second, err := tx.Query("FROM source WHERE id = 1")
			check.OK(d, err)
			_, err = d.CreateTableFrom(d.ctx, loaded, second.Arrow())
			return err
		}))
		type short struct{ ID, N int64 }
		d.update(func(tx *kivi.Txn) error {
			check.Is(d, tx.Insert("t", 9), nil, `12 columns, and 1 values were given; column "n" has no default`)
			check.Is(d, tx.Insert("t", 9, 9, nil), nil, `"flag": the column is NOT NULL`)
			return errors.Join(
				tx.Insert("t", 1, 1), tx.Put("t", 2, 0, false, 8), tx.Put("t", 2, 2), tx.InsertStruct("t", short{3, 3}), tx.PutStruct("t", &short{4, 4}),
				tx.Insert("loaded", 2, 2, true),
			)
		})
		var want table
		for id := range int64(5) {
			want = append(want, withDefaults(id, id))
		}
		check.Equal(d, d.query("FROM t ORDER BY id"), want)
		check.Equal(d, d.query("FROM loaded ORDER BY id"), want[1:3])
	})
}

func TestAWrongDefaultIsRefused(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 1)
		for text, message := range map[string]string{
			"new": "write a string in single quotes", "'soon'": `"soon" is not`, "1 +": "ends too soon", "1; DROP TABLE t": "the end of the expression",
			"id + 1": `"id"`, "?": "a parameter", "random()": "must be a constant", "year(now())": "must be a constant", "(SELECT 1)": "must be a constant",
			"(SELECT max(id) FROM t)": "must be a constant", "sum(1)": "aggregate", "1e30": "1e+30", "DATE '2030-01-01'": "can't be cast", " ": "ends too soon",
			"row_number() OVER ()": "window",
		} {
			c := kivi.Column{Name: "c", Type: kivi.Int64, Default: text}
			check.Is(d, d.AddColumn(d.ctx, "t", c), nil, fmt.Sprintf(`column "c": the default %q`, text), message)
			check.Is(d, d.CreateTable(d.ctx, kivi.Schema{Name: "u", Columns: []kivi.Column{c}}), nil, message)
		}
		check.Is(d, d.AddColumn(d.ctx, "t", kivi.Column{Name: "c", Type: kivi.String, Default: "repeat('x', 1025)"}), kivi.ErrTooLarge, "its default")
		check.Is(d, d.AddColumn(d.ctx, "t", kivi.Column{Name: "c", Default: "1"}), nil, "no valid type")
		for _, text := range []string{"", "NULL", "nullif(1, 1)"} {
			check.Is(d, d.AddColumn(d.ctx, "t", kivi.Column{Name: "c", Type: kivi.Int64, NotNull: true, Default: text}), nil, "NOT NULL without a default")
		}
		check.Equal(d, len(d.schema("t").Columns), 2)
	})
}

// The answers are DuckDB's.
func TestDefaultInStatements(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.play(`
			CREATE TABLE t (k INT DEFAULT 7 PRIMARY KEY, n INT DEFAULT 1.5 NOT NULL, s TEXT NOT NULL DEFAULT 'a' || 'b', p DECIMAL(9, 2) DEFAULT -1.005, x INT)
			INSERT INTO t DEFAULT VALUES RETURNING * => 7 2 ab -1.01 NULL
			INSERT INTO t DEFAULT VALUES => ! duplicate key
			INSERT INTO t (k) VALUES (1) RETURNING * => 1 2 ab -1.01 NULL
			INSERT INTO t VALUES (2, DEFAULT, 'x', NULL, DEFAULT), (3, 1 + 2, DEFAULT, DEFAULT, 4) RETURNING * => 2 2 x NULL NULL | 3 3 ab -1.01 4
			INSERT INTO t (s, k) VALUES (DEFAULT, 4), ('y', 5) RETURNING k, s => 4 ab | 5 y
			INSERT INTO t (x, k) SELECT k, k + 10 FROM t WHERE k = 1 RETURNING * => 11 2 ab -1.01 1
			INSERT INTO t BY NAME SELECT 12 AS k, 0 AS p RETURNING * => 12 2 ab 0.00 NULL
			INSERT INTO t (k, n) VALUES (6, NULL) => ! NOT NULL
			INSERT INTO t VALUES (6) => ! has 5 columns, and 1 values
			INSERT INTO t (k, n) VALUES (6, DEFAULT) UNION ALL SELECT 8, 1 => ! DEFAULT can stand only
			UPDATE t SET n = DEFAULT, x = DEFAULT, s = s || '!' WHERE k = 3 RETURNING * => 3 2 ab! -1.01 NULL
			UPDATE t SET (s, p) = (DEFAULT, DEFAULT) WHERE k = 2 RETURNING * => 2 2 ab -1.01 NULL
			INSERT INTO t (k, n) VALUES (5, 9) ON CONFLICT (k) DO UPDATE SET s = DEFAULT, x = excluded.n, n = excluded.p RETURNING * => 5 -1 ab -1.01 9
			INSERT OR REPLACE INTO t (k, x) VALUES (3, 8) => 1
			SELECT * FROM t WHERE k = 3 => 3 2 ab! -1.01 8
			ALTER TABLE t ADD COLUMN day DATE DEFAULT '2030-01-01'
			ALTER TABLE t ADD COLUMN ok BOOLEAN DEFAULT (1 < 2)
			SELECT day, ok, count(*) FROM t GROUP BY day, ok => 2030-01-01 true 8
			CREATE TABLE u AS SELECT k, n FROM t WHERE k = 1
			INSERT INTO u DEFAULT VALUES RETURNING * => NULL NULL`)
		d.play(`
			ALTER TABLE t ADD COLUMN y INT NOT NULL => ! NOT NULL without a default
			ALTER TABLE t ADD COLUMN y TIMESTAMP DEFAULT current_timestamp => ! must be a constant
			ALTER TABLE t ADD COLUMN y INT DEFAULT 1 DEFAULT 2 => ! only one DEFAULT
			ALTER TABLE t ADD COLUMN y INT DEFAULT => ! ends too soon`)
		check.Equal(d, d.schema("t").Columns[2].Default, "'a' || 'b'")
		d.exec("UPDATE t SET x = $2, n = DEFAULT WHERE k = $1", 5, 6)
		check.Equal(d, d.query("SELECT n, x FROM t WHERE k = 5"), ints(2, 2, 6))
	})
}
