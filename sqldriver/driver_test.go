package sqldriver_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
	"github.com/kivi-engine/kivi/sqldriver"
)

// everyWay runs a test on a table of two accounts, in a directory, on a node and through a Connector.
func everyWay(t *testing.T, test func(*testing.T, *sql.DB)) {
	for name, open := range map[string]func(*testing.T) (*sql.DB, error){
		"directory": func(t *testing.T) (*sql.DB, error) { return sql.Open("kivi", t.TempDir()) },
		"node": func(t *testing.T) (*sql.DB, error) {
			node, err := server.Start(t.Context(), server.Options{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
			check.OK(t, err)
			t.Cleanup(func() { check.OK(t, node.Close()) })
			return sql.Open("kivi", "kivi://"+node.Addr())
		},
		"connector": func(t *testing.T) (*sql.DB, error) {
			db, err := engine.Open("", engine.Options{InMemory: true})
			t.Cleanup(func() { check.OK(t, db.Close()) })
			return sql.OpenDB(sqldriver.Connector(db)), err
		},
	} {
		t.Run(name, func(t *testing.T) {
			db, err := open(t)
			check.OK(t, err)
			t.Cleanup(func() { check.OK(t, db.Close()) })
			check.OK(t, db.PingContext(t.Context()))
			exec(t, db, "CREATE TABLE accounts (id INT PRIMARY KEY, balance DECIMAL(18, 2), owner TEXT, seen TIMESTAMP, photo BLOB)")
			check.Equal(t, exec(t, db, "INSERT INTO accounts (id, balance) VALUES (1, ?), (2, ?)", "9999999999999999.99", 1.5), 2)
			test(t, db)
		})
	}
}

type executor interface {
	ExecContext(context.Context, string, ...any) (sql.Result, error)
	QueryRowContext(context.Context, string, ...any) *sql.Row
}

func exec(t *testing.T, db executor, text string, args ...any) int64 {
	t.Helper()
	result, err := db.ExecContext(t.Context(), text, args...)
	check.OK(t, err)
	changed, err := result.RowsAffected()
	check.OK(t, err)
	return changed
}

func text(t *testing.T, db executor, query string, args ...any) (result string) {
	t.Helper()
	check.OK(t, db.QueryRowContext(t.Context(), query, args...).Scan(&result))
	return result
}

func TestValues(t *testing.T) {
	everyWay(t, func(t *testing.T, db *sql.DB) {
		check.Equal(t, text(t, db, "SELECT sum(balance) FROM accounts WHERE id IN (?)", []int32{1, 2}), "10000000000000001.49")
		check.Equal(t, text(t, db, "INSERT INTO accounts (id) VALUES (3), (4) RETURNING id"), "3")
		check.Equal(t, text(t, db, "SELECT count(*) FROM accounts"), "4")

		update, err := db.PrepareContext(t.Context(), "UPDATE accounts SET owner = $2, seen = $3, photo = $4 WHERE id = $1")
		check.OK(t, err)
		defer func() { check.OK(t, update.Close()) }()
		now := time.Date(2020, 1, 31, 10, 0, 0, 1000, time.UTC)
		_, err = update.ExecContext(t.Context(), uint8(1), sql.NullString{}, &now, []byte{0, 255})
		check.OK(t, err)

		rows, err := db.QueryContext(t.Context(), "FROM accounts WHERE id = 1")
		check.OK(t, err)
		defer func() { check.OK(t, rows.Close()) }()
		types, err := rows.ColumnTypes()
		check.OK(t, err)
		_, scale, _ := types[1].DecimalSize()
		check.Equal(t, []any{types[1].Name(), types[1].DatabaseTypeName(), scale, types[0].ScanType().Name()}, []any{"balance", "DECIMAL", int64(2), "int64"})
		got := make([]any, 5)
		check.Equal(t, rows.Next(), true)
		check.OK(t, errors.Join(rows.Scan(&got[0], &got[1], &got[2], &got[3], &got[4]), rows.Err()))
		check.Equal(t, got, []any{int64(1), "9999999999999999.99", nil, now, []byte{0, 255}})

		_, err = db.ExecContext(t.Context(), "DELETE FROM accounts WHERE id = ?", sql.Named("id", 1))
		check.Is(t, err, nil, "has a name")
	})
}

func TestParametersAreStoredAsTheyAre(t *testing.T) {
	const data = `{"é": "\x41"}` + "\n"
	everyWay(t, func(t *testing.T, db *sql.DB) {
		for _, write := range []string{
			"INSERT INTO accounts (id, owner, photo) VALUES (3, $1, $1)",
			"INSERT INTO accounts (id, owner, photo) VALUES (4, NULL, NULL), (1 + 2, $1, $1)",
			"INSERT INTO accounts (id, owner, photo) SELECT 3, $1, $1 WHERE NOT EXISTS (FROM accounts WHERE id = 3)",
			"INSERT INTO accounts (id) VALUES (1) ON CONFLICT DO UPDATE SET id = 3, owner = $1, photo = $1",
			"UPDATE accounts SET id = 3, owner = coalesce($1, owner), photo = CASE WHEN id > 0 THEN $1 END WHERE id = 2",
		} {
			for _, arg := range []any{[]byte(data), data, json.RawMessage(data)} {
				tx, err := db.BeginTx(t.Context(), nil)
				check.OK(t, err)
				exec(t, tx, write, arg)
				check.Equal(t, text(t, tx, "SELECT owner FROM accounts WHERE id = 3"), data)
				check.Equal(t, text(t, tx, "SELECT photo FROM accounts WHERE id = 3"), data)
				check.OK(t, tx.Rollback())
			}
			_, err := db.ExecContext(t.Context(), write, []byte{0xFF})
			check.Is(t, err, nil, `column "owner": parameter 1 is not valid UTF-8`)
		}
		for _, want := range [][]byte{nil, {}} {
			exec(t, db, "UPDATE accounts SET photo = ?", want)
			var got []byte
			check.OK(t, db.QueryRowContext(t.Context(), "SELECT photo FROM accounts").Scan(&got))
			check.Equal(t, got == nil, want == nil)
		}
	})
}

func TestExecTakesAScript(t *testing.T) {
	everyWay(t, func(t *testing.T, db *sql.DB) {
		check.Equal(t, exec(t, db, "CREATE TABLE t (s TEXT PRIMARY KEY);; -- a;\nINSERT INTO t VALUES ('a;'); INSERT INTO t VALUES ('b'); /* ; */"), 2)
		for script, want := range map[string]string{
			"DELETE FROM t; SELEC 1":                    "statement 2: query line 1, column 1: syntax error",
			"DELETE FROM t; 'a":                         "never closed",
			"INSERT INTO t VALUES ('b'); DELETE FROM t": `statement 1: table "t": duplicate key`,
		} {
			_, err := db.ExecContext(t.Context(), script)
			check.Is(t, err, nil, want)
		}
		check.Equal(t, text(t, db, "SELECT string_agg(s ORDER BY s) FROM t"), "a;,b")
	})
}

func TestTransactions(t *testing.T) {
	everyWay(t, func(t *testing.T, db *sql.DB) {
		begin := func(options sql.TxOptions) *sql.Tx {
			tx, err := db.BeginTx(t.Context(), &options)
			check.OK(t, err)
			return tx
		}
		first, second, reader := begin(sql.TxOptions{}), begin(sql.TxOptions{Isolation: sql.LevelSerializable}), begin(sql.TxOptions{ReadOnly: true})
		check.Equal(t, text(t, first, "DELETE FROM accounts WHERE id = 2 RETURNING balance"), "1.50")
		_, err := first.ExecContext(t.Context(), "INSERT INTO accounts (id) VALUES (5), (1)")
		check.Is(t, err, kivi.ErrDuplicateKey)
		check.Equal(t, text(t, second, "SELECT count(*) FROM accounts"), "2")
		exec(t, second, "INSERT INTO accounts (id) VALUES (7)")

		// A context that ends between two rows leaves the transaction alive.
		ctx, cancel := context.WithCancel(t.Context())
		rows, err := first.QueryContext(ctx, "FROM accounts")
		check.OK(t, err)
		cancel()
		check.OK(t, errors.Join(rows.Close(), first.Commit()))
		check.Is(t, second.Commit(), kivi.ErrConflict)
		check.Equal(t, text(t, db, "SELECT count(*) FROM accounts"), "1")

		_, err = reader.ExecContext(t.Context(), "DELETE FROM accounts")
		check.Is(t, err, nil, "read-only")
		ctx, cancel = context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		_, err = reader.ExecContext(ctx, "SELECT max(range % 7) FROM range(1000000000000000)")
		check.Is(t, err, context.DeadlineExceeded)
		check.OK(t, reader.Rollback())
	})
}

func TestCloseFreesTheDirectory(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	for range 2 {
		db, err := sql.Open("kivi", dir)
		check.OK(t, err)
		exec(t, db, "CREATE TABLE IF NOT EXISTS t (a INT)")
		check.OK(t, db.Close())
	}
	for _, name := range []string{"", "kivi://", "mysql://host", dir + "?mode=ro", "kivi://token@127.0.0.1:1", ":memory:"} {
		if _, err := sql.Open("kivi", name); err == nil {
			t.Errorf("%q was taken for a name", name)
		}
	}
}
