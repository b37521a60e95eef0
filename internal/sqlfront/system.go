//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/fault"
)

// systemTable has the views, and how far each counter has been used. It is made when it is first needed.
const systemTable = "_kivi_sql"

// The kinds of its rows.
const (
	viewKind    = "view"
	counterKind = "counter"
)

var systemSchema = kivi.Schema{
	Name:    systemTable,
	Columns: []kivi.Column{{Name: "kind", Type: kivi.String}, {Name: "name", Type: kivi.String}, {Name: "value", Type: kivi.String}},
	Key:     []string{"kind", "name"},
}

// updateSystem commits a change of the table, apart from any session's transaction.
func (f *Front) updateSystem(ctx context.Context, change func(*kivi.Txn) error) error {
	err := f.db.Run(ctx, kivi.TxnOptions{Strict: true}, change)
	if !errors.Is(err, fault.ErrNoTable) {
		return err
	}
	// Another front may be making it too.
	unmade := f.db.CreateTable(ctx, systemSchema)
	if err = f.db.Run(ctx, kivi.TxnOptions{Strict: true}, change); errors.Is(err, fault.ErrNoTable) {
		return cmp.Or(unmade, err)
	}
	return err
}

// absent reports whether a read of the table has found nothing.
func absent(err error) bool {
	return errors.Is(err, fault.ErrNoTable) || errors.Is(err, kivi.ErrNotFound)
}

// storedView is stored as JSON.
type storedView struct {
	Name      string `json:"name"`
	Select    string `json:"select"`
	Statement string `json:"statement"`
	Mode      string `json:"mode"`
}

func viewOf(r kivi.Row) (sql.ViewDefinition, error) {
	var v storedView
	err := json.Unmarshal(r.Bytes(2), &v)
	return sql.ViewDefinition{Name: v.Name, TextDefinition: v.Select, CreateViewStatement: v.Statement, SqlMode: v.Mode}, err
}

var _ sql.ViewDatabase = (*database)(nil)

func (d *database) viewKey(name string) string { return strings.ToLower(d.prefix + name) }

func (d *database) CreateView(ctx *sql.Context, name, query, statement string) error {
	text, err := json.Marshal(storedView{name, query, statement, sql.LoadSqlMode(ctx).String()})
	if err != nil {
		return err
	}
	return changeSchema(ctx, func() error {
		err := d.front.updateSystem(ctx, func(tx *kivi.Txn) error { return tx.Insert(systemTable, viewKind, d.viewKey(name), text) })
		if errors.Is(err, kivi.ErrDuplicateKey) {
			return sql.ErrExistingView.New(d.name, name)
		}
		return err
	})
}

func (d *database) DropView(ctx *sql.Context, name string) error {
	if _, exists, err := d.GetViewDefinition(ctx, name); !exists {
		return cmp.Or(err, error(sql.ErrViewDoesNotExist.New(d.name, name)))
	}
	return changeSchema(ctx, func() error {
		return d.front.updateSystem(ctx, func(tx *kivi.Txn) error { return tx.Delete(systemTable, viewKind, d.viewKey(name)) })
	})
}

func (d *database) GetViewDefinition(ctx *sql.Context, name string) (view sql.ViewDefinition, exists bool, _ error) {
	// The planner asks this of every name, and a table is found without a read.
	if found, err := d.find(ctx, name); found != nil || err != nil {
		return view, false, err
	}
	err := d.front.db.View(ctx, func(tx *kivi.Txn) error {
		r, err := tx.Get(systemTable, viewKind, d.viewKey(name))
		if err == nil {
			view, err = viewOf(r)
		}
		return err
	})
	if absent(err) {
		return view, false, nil
	}
	return view, err == nil, coded(err)
}

func (d *database) AllViews(ctx *sql.Context) (views []sql.ViewDefinition, _ error) {
	err := d.front.db.View(ctx, func(tx *kivi.Txn) error {
		views = nil
		found, err := tx.Query("SELECT * FROM "+systemTable+" WHERE kind = ? AND name LIKE ?", viewKind, d.viewKey("%"))
		if err != nil {
			return err
		}
		for found.Next() && err == nil {
			var view sql.ViewDefinition
			view, err = viewOf(found.Row())
			views = append(views, view)
		}
		return cmp.Or(err, found.Err())
	})
	if absent(err) {
		return nil, nil
	}
	return views, coded(err)
}
