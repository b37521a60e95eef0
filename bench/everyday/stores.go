//go:build linux

package main

import (
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	_ "github.com/mattn/go-sqlite3"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/sqldriver"
)

// memoryBytes is KiVi's budget, and the size of SQLite's page cache.
const memoryBytes = 256 << 20

// clustered ends the definition of a table whose key is not one integer. SQLite then keeps its rows in key order, as KiVi always does.
const clustered = " WITHOUT ROWID"

// store is an open database of either engine.
type store struct {
	session
	define func(definition string) error
	// settle ends a load.
	settle func() error
	close  func() error
}

func (t *trial) openDB(options engine.Options) (*kivi.DB, error) {
	dir, err := t.newDir()
	if err != nil {
		return nil, err
	}
	options.MemoryBytes = memoryBytes
	db, err := engine.Open(dir, options)
	if err == nil {
		t.closers = append(t.closers, func() error {
			if err := db.Close(); !errors.Is(err, kivi.ErrClosed) {
				return err
			}
			return nil
		})
	}
	return db, err
}

func (t *trial) storeOf(db *kivi.DB) store {
	return store{
		session: &ownAPI{ctx: t.ctx, db: db},
		define: func(definition string) error {
			_, err := db.Exec(t.ctx, strings.TrimSuffix(definition, clustered))
			return err
		},
		settle: func() error { return db.Compact(t.ctx) },
		close:  db.Close,
	}
}

func (t *trial) standardAPI(db *sql.DB) session {
	t.closers = append(t.closers, db.Close)
	return &standardAPI{ctx: t.ctx, db: db, prepared: map[string]*prepared{}}
}

func (t *trial) openSQLite() (store, error) {
	dir, err := t.newDir()
	if err != nil {
		return store{}, err
	}
	// One goroutine at a time uses a connection, so SQLite needs no mutex of its own.
	options := fmt.Sprintf("?_journal_mode=WAL&_synchronous=FULL&_mutex=no&_cache_size=-%d", memoryBytes>>10)
	db, err := sql.Open("sqlite3", filepath.Join(dir, "sqlite.db")+options)
	if err != nil {
		return store{}, err
	}
	define := func(definition string) error {
		_, err := db.ExecContext(t.ctx, definition)
		return err
	}
	settle := func() error { return define("ANALYZE; PRAGMA wal_checkpoint(TRUNCATE)") }
	return store{t.standardAPI(db), define, settle, db.Close}, nil
}

// pair is the same tables in both engines.
type pair struct {
	sqlite, kivi store
	// driver is KiVi through database/sql.
	driver session
}

// openPair opens both engines, and loads the same tables into each.
func (t *trial) openPair(tables ...table) (p pair, _ error) {
	db, err := t.openDB(engine.Options{})
	if err != nil {
		return p, err
	}
	p.kivi, p.driver = t.storeOf(db), t.standardAPI(sql.OpenDB(sqldriver.Connector(db)))
	if p.sqlite, err = t.openSQLite(); err != nil {
		return p, err
	}
	return p, errors.Join(p.sqlite.load(tables...), p.kivi.load(tables...))
}

// table is a definition with its rows.
type table struct {
	name string
	// columns is what follows the name in CREATE TABLE. indexes has the columns of each index, after "UNIQUE " for a unique one.
	columns string
	indexes []string
	rows    int
	row     func(i int) []any
}

func (t table) insert() statement {
	return statement{text: "INSERT INTO " + t.name + " VALUES (?" + strings.Repeat(", ?", len(t.row(0))-1) + ")"}
}

// fill inserts the rows with the numbers in [from, to).
func (t table) fill(s session, from, to int) error {
	insert := t.insert()
	return inBatches(s, 2000, from, to, func(i int) error { return s.run(insert, new(digest), t.row(i)...) })
}

func (s store) load(tables ...table) error {
	for _, t := range tables {
		err := s.define("CREATE TABLE " + t.name + " " + t.columns)
		for i, index := range t.indexes {
			columns := strings.TrimPrefix(index, "UNIQUE ")
			unique := strings.TrimSuffix(index, columns)
			err = errors.Join(err, s.define(fmt.Sprintf("CREATE %sINDEX %s_%d ON %[2]s (%[4]s)", unique, t.name, i, columns)))
		}
		if err == nil {
			err = t.fill(s, 0, t.rows)
		}
		if err != nil {
			return fmt.Errorf("table %s: %w", t.name, err)
		}
	}
	return s.settle()
}
