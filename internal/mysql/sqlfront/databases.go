//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi"
)

// DatabaseName is the database that always exists. It has every table whose name lacks reservedPrefix.
const DatabaseName = "kivi"

// reservedPrefix starts the stored names of the tables and the views of all other databases, and those of temporary tables.
const reservedPrefix = systemTable + "/"

var prefixEscapes = strings.NewReplacer("%", "%25", "/", "%2F", temporaryMark, "%23")

// databaseNamed does not check that it exists.
func (f *Front) databaseNamed(name string) *database {
	if strings.EqualFold(name, DatabaseName) {
		return &database{front: f, name: DatabaseName}
	}
	return &database{front: f, name: name, prefix: reservedPrefix + prefixEscapes.Replace(strings.ToLower(name)) + "/"}
}

// own returns the name in this database of a stored table or view, if it belongs here.
func (d *database) own(stored string) (name string, ok bool) {
	name, ok = strings.CutPrefix(stored, d.prefix)
	return name, ok && !d.reserves(name)
}

// reserves reports whether no table of this database may have a name.
func (d *database) reserves(name string) bool {
	return d.prefix == "" && (strings.EqualFold(name, systemTable) || strings.EqualFold(name[:min(len(name), len(reservedPrefix))], reservedPrefix))
}

// storedDatabase is stored as JSON. The database kivi has none until it is altered.
type storedDatabase struct {
	Name      string `json:"name"`
	Collation string `json:"collation"`
}

func (d *database) key() string { return strings.ToLower(d.name) }

// read gives the engine's error if the database does not exist. It is not cached, so that all fronts agree.
func (d *database) read(ctx context.Context) (stored storedDatabase, _ error) {
	err := d.front.db.View(ctx, func(tx *kivi.Txn) error {
		r, err := tx.Get(systemTable, databaseKind, d.key())
		if err != nil {
			return err
		}
		return json.Unmarshal(r.Bytes(2), &stored)
	})
	switch {
	case absent(err) && d.prefix == "":
		return storedDatabase{DatabaseName, sql.Collation_Default.Name()}, nil
	case absent(err):
		return stored, sql.ErrDatabaseNotFound.New(d.name)
	default:
		return stored, coded(err)
	}
}

// write stores the database by Insert or by Update.
func (d *database) write(ctx *sql.Context, collation sql.CollationID, store func(*kivi.Txn, string, ...any) error) error {
	text, err := json.Marshal(storedDatabase{d.name, collation.Name()})
	if err != nil {
		return err
	}
	return changeSchema(ctx, func() error {
		err := d.front.updateSystem(ctx, func(tx *kivi.Txn) error { return store(tx, systemTable, databaseKind, d.key(), text) })
		if errors.Is(err, kivi.ErrDuplicateKey) {
			return sql.ErrDatabaseExists.New(d.name)
		}
		return err
	})
}

// GetCollation can't return an error, so that fails the statement in another way.
func (d *database) GetCollation(ctx *sql.Context) sql.CollationID {
	stored, err := d.read(ctx)
	collation, unknown := sql.ParseCollation("", stored.Collation, false)
	_ = sessionOf(ctx).refuse(cmp.Or(err, unknown))
	return cmp.Or(collation, sql.Collation_Default)
}

func (d *database) SetCollation(ctx *sql.Context, collation sql.CollationID) error {
	return d.write(ctx, collation, func(tx *kivi.Txn, table string, values ...any) error {
		if _, err := tx.Get(table, databaseKind, d.key()); absent(err) && d.prefix != "" {
			return sql.ErrDatabaseNotFound.New(d.name)
		}
		return tx.Put(table, values...)
	})
}

// provider has the databases, and the functions that differ from go-mysql-server's.
type provider struct{ front *Front }

var (
	_ sql.CollatedDatabaseProvider = provider{}
	_ sql.FunctionProvider         = provider{}
)

func (p provider) HasDatabase(ctx *sql.Context, name string) bool {
	_, err := p.Database(ctx, name)
	return err == nil
}

func (p provider) Database(ctx *sql.Context, name string) (sql.Database, error) {
	d := p.front.databaseNamed(name)
	if name == "" {
		return nil, sql.ErrNoDatabaseSelected.New()
	} else if d.prefix == "" {
		return d, nil
	}
	stored, err := d.read(ctx)
	if err != nil {
		return nil, err
	}
	d.name = stored.Name
	return d, nil
}

func (p provider) AllDatabases(ctx *sql.Context) []sql.Database {
	all := []sql.Database{p.front.databaseNamed(DatabaseName)}
	entries, err := p.front.systemEntries(ctx, databaseKind)
	for _, entry := range entries {
		var stored storedDatabase
		if err = cmp.Or(err, json.Unmarshal([]byte(entry.value), &stored)); stored.Name != DatabaseName {
			all = append(all, p.front.databaseNamed(stored.Name))
		}
	}
	if s := sessionIn(ctx); s != nil {
		_ = s.refuse(coded(err))
	}
	slices.SortFunc(all, func(a, b sql.Database) int { return strings.Compare(a.Name(), b.Name()) })
	return all
}

func (p provider) CreateDatabase(ctx *sql.Context, name string) error {
	return p.CreateCollatedDatabase(ctx, name, sql.Collation_utf8mb4_0900_ai_ci)
}

func (p provider) CreateCollatedDatabase(ctx *sql.Context, name string, collation sql.CollationID) error {
	const mostCharacters = 64
	if name == "" || strings.HasSuffix(name, " ") || utf8.RuneCountInString(name) > mostCharacters || !utf8.ValidString(name) {
		return mysql.NewSQLError(mysql.ERWrongDbName, mysql.SSClientError, "Incorrect database name '%s'", name)
	}
	// The engine has warned that it would ignore the collation.
	ctx.ClearWarnings()
	return p.front.databaseNamed(name).write(ctx, collation, (*kivi.Txn).Insert)
}
