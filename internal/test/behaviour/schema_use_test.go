package behaviour

import (
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/sqldriver"
)

func TestUpdateStructKeepsTheColumnsThatItLacks(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		type old struct{ N, ID int64 }
		d.create("t", 3)
		d.exec("ALTER TABLE t ADD COLUMN plan TEXT NOT NULL DEFAULT 'free'")
		d.exec("CREATE UNIQUE INDEX by_n ON t (n)")
		d.exec("UPDATE t SET plan = 'paid'")
		d.exec("CREATE TABLE log AS SELECT 1 AS a, 2 AS b")
		id, _ := d.query("SELECT _rowid FROM log")[0][0].(int64)
		d.update(func(tx *kivi.Txn) error {
			check.Is(d, tx.UpdateStruct("t", old{ID: 5}), kivi.ErrNotFound)
			check.Is(d, tx.UpdateStruct("t", old{ID: 1, N: 2}), kivi.ErrDuplicateKey)
			check.Is(d, tx.UpdateStruct("t", struct{ N int }{}), nil, `column "id": it is part of the key`)
			check.Is(d, tx.UpdateStruct("t", struct{ ID, Other int }{}), nil, "has no column")
			check.Is(d, tx.UpdateStruct("t", (*old)(nil)), nil, "a nil")
			check.Is(d, tx.UpdateStruct("t", struct {
				ID   int
				Plan *string
			}{}), nil, "NOT NULL")
			type entry struct{ RowID, B int64 }
			check.OK(d, tx.UpdateStruct("log", entry{id, 3}))
			check.Is(d, tx.InsertStruct("log", entry{id, 3}), nil, "RowID has no column")
			return errors.Join(tx.UpdateStruct("t", &old{ID: 0, N: 10}), tx.PutStruct("t", old{ID: 1, N: 11}))
		})
		d.play(`
			SELECT * FROM t ORDER BY id => 0 10 paid | 1 11 free | 2 2 paid
			SELECT * FROM log => 1 3`)
		d.verify()
	})
}

func TestUnknownAndTakenNamesHaveErrorsOfTheirOwn(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 1)
		d.create("u", 1)
		index, column := kivi.Index{Name: "by_n", Columns: []string{"n"}}, kivi.Column{Name: "n", Type: kivi.Bool}
		check.OK(d, d.CreateIndex(d.ctx, "t", index))
		exec := func(text string) error { return errorOf(d.Exec(d.ctx, text)) }
		inTxn := func(fn func(*kivi.Txn) error) error { return d.Update(d.ctx, fn) }
		load := func(into func(*kivi.Rows) (int64, error)) error {
			return d.View(d.ctx, func(tx *kivi.Txn) error {
				rows, err := tx.Query("FROM u")
				check.OK(d, err)
				return errorOf(into(rows))
			})
		}
		for _, err := range []error{
			d.CreateTable(d.ctx, d.schema("t")), d.RenameTable(d.ctx, "u", "T"), d.CreateIndex(d.ctx, "t", index), d.AddColumn(d.ctx, "t", column),
			d.RenameColumn(d.ctx, "t", "id", "n"), load(func(r *kivi.Rows) (int64, error) { return d.CreateTableFrom(d.ctx, d.schema("u"), r.Arrow()) }),
			exec("CREATE TABLE T (a INT)"), exec("CREATE TABLE t AS SELECT 1"), exec("CREATE INDEX BY_N ON t (id)"), exec("ALTER TABLE t ADD n INT"),
			exec("ALTER TABLE t RENAME TO u"), exec("ALTER TABLE t RENAME n TO id"),
		} {
			check.Is(d, err, kivi.ErrExists, "already exists")
		}
		for _, err := range []error{
			d.DropTable(d.ctx, "v"), d.RenameTable(d.ctx, "v", "w"), d.CreateIndex(d.ctx, "v", index), d.DropIndex(d.ctx, "v", "by_n"),
			d.AddColumn(d.ctx, "v", column), d.DropColumn(d.ctx, "v", "n"), d.RenameColumn(d.ctx, "v", "n", "m"), d.SetExpiry(d.ctx, "v", kivi.Expiry{}),
			errorOf(d.Partitions(d.ctx, "v")), load(func(r *kivi.Rows) (int64, error) { return d.Load(d.ctx, "v", r.Arrow()) }),
			inTxn(func(tx *kivi.Txn) error { return errorOf(tx.Get("v", 1)) }), inTxn(func(tx *kivi.Txn) error { return tx.Put("v", 1) }),
			inTxn(func(tx *kivi.Txn) error { return errorOf(tx.Scan("v", kivi.Range{})) }), errorOf(d.tryQuery("FROM t JOIN v USING (id)")),
			exec("INSERT INTO v VALUES (1)"), exec("UPDATE v SET n = 1"), exec("DELETE FROM t WHERE n IN (FROM v)"), exec("DROP TABLE v"),
			exec("ALTER TABLE v ADD n INT"), exec("CREATE INDEX x ON v (n)"), exec("DROP INDEX by_n ON v"), exec("CREATE TABLE w AS FROM v"),
		} {
			check.Is(d, err, kivi.ErrNoTable, `"v"`)
			check.Equal(d, errors.Is(err, kivi.ErrNotFound), false)
		}
		pool := sql.OpenDB(sqldriver.Connector(d.DB))
		check.Is(d, errorOf(pool.ExecContext(d.ctx, "CREATE TABLE t (a INT)")), kivi.ErrExists)
		check.Is(d, pool.QueryRowContext(d.ctx, "SELECT * FROM v").Scan(), kivi.ErrNoTable)
		check.OK(d, pool.Close())
		// A program that ignores ErrExists or ErrNoTable must not miss these.
		for _, err := range []error{
			exec("CREATE TABLE w (a INT, a INT)"), exec("CREATE TABLE w (a INT UNIQUE, UNIQUE (a))"), d.DropColumn(d.ctx, "t", "x"), d.DropIndex(d.ctx, "t", "x"),
		} {
			check.Equal(d, err != nil && !errors.Is(err, kivi.ErrExists) && !errors.Is(err, kivi.ErrNoTable), true)
		}
	})
}

func errorOf[T any](_ T, err error) error { return err }

func TestByteArraysStandForBytes(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		type id [16]byte
		type session struct {
			ID     id
			Parent *[16]byte
		}
		a, b, c := id{1, 15: 0xff}, [16]byte{2}, id{3}
		d.exec("CREATE TABLE t (id BLOB PRIMARY KEY, parent BLOB)")
		d.exec("INSERT INTO t VALUES (?, ?)", c, &a)
		d.update(func(tx *kivi.Txn) error {
			check.OK(d, errors.Join(tx.InsertStruct("t", session{a, &b}), tx.Put("t", b, (*id)(nil))))
			row, err := tx.Get("t", a)
			var got session
			check.OK(d, errors.Join(err, row.ScanStruct(&got)))
			check.Equal(d, got, session{a, &b})
			check.Is(d, row.Scan(new([8]byte), nil), nil, "16 bytes do not fit a Go [8]uint8")
			row, err = tx.Get("t", b[:])
			check.OK(d, errors.Join(err, row.ScanStruct(&got)))
			check.Equal(d, got, session{ID: b})
			check.Is(d, row.Scan(nil, new(id)), nil, "NULL does not fit")
			check.Is(d, tx.Put("t", [2]int{}, nil), nil, "can't be stored")
			return nil
		})
		check.Equal(d, d.scan("t", kivi.Range{From: []any{b}, To: []any{c}}), table{{b[:], nil}})
		check.Equal(d, d.query("SELECT id FROM t WHERE parent = ?", a), table{{c[:]}})
		check.Equal(d, d.query("SELECT count(*) FROM t WHERE id IN (?)", []id{a, c, {9}}), ints(1, 2))
		var parent []byte
		pool := sql.OpenDB(sqldriver.Connector(d.DB))
		check.OK(d, errors.Join(pool.QueryRowContext(d.ctx, "SELECT parent FROM t WHERE id = ?", a).Scan(&parent), pool.Close()))
		check.Equal(d, parent, b[:])
	})
}

func TestErrorsPrintTimesAsTimes(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		at := time.Date(2020, 2, 29, 12, 0, 0, 0, time.UTC)
		d.exec("CREATE TABLE t (day DATE, seen TIMESTAMP UNIQUE, PRIMARY KEY (day, seen))")
		d.put("t", "2020-02-29", at)
		d.update(func(tx *kivi.Txn) error {
			check.Is(d, tx.Insert("t", "2020-02-29", at), kivi.ErrDuplicateKey, "(2020-02-29, 2020-02-29T12:00:00Z)")
			check.Is(d, tx.Insert("t", "2020-03-01", at), kivi.ErrDuplicateKey, "(2020-02-29T12:00:00Z)")
			check.Is(d, errorOf(tx.Get("t", "2020-03-01", at)), kivi.ErrNotFound, "(2020-03-01, 2020-02-29T12:00:00Z)")
			return nil
		})
		read := func(tx *kivi.Txn) error { return errorOf(tx.Get("t", "2020-02-29", at)) }
		check.Is(d, d.DB.Run(d.ctx, kivi.TxnOptions{AsOf: at}, read), kivi.ErrSnapshotTooOld, "2020-02-29T12:00:00Z")
	})
}

func TestHistoryThatWasDroppedIsNamedByItsTime(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, tiny)
	d.create("t", 1)
	at := time.Now().UTC()
	d.put("t", 0, 1)
	check.OK(t, d.Compact(d.ctx))
	d.override = func(s *config.Settings) { s.Retain = time.Hour }
	d.restart()
	err := d.DB.Run(d.ctx, kivi.TxnOptions{AsOf: at}, func(tx *kivi.Txn) error { return errorOf(tx.Get("t", 0)) })
	check.Is(t, err, kivi.ErrSnapshotTooOld, "it is "+at.Format(time.RFC3339Nano), "history starts at 2")
}
