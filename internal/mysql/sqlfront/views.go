//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi"
)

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

func (d *database) viewKey(name string) string { return strings.ToLower(d.prefix + name) }

func (d *database) CreateView(ctx *sql.Context, name, query, statement string) error {
	text, err := json.Marshal(storedView{name, query, statement, sql.LoadSqlMode(ctx).String()})
	if err != nil {
		return err
	}
	return changeSchema(ctx, func() error {
		err := d.front.updateSystem(ctx, func(tx *kivi.Txn) error {
			if err := d.checkAcyclic(tx, name, query, map[string]bool{}); err != nil {
				return err
			}
			return tx.Insert(systemTable, viewKind, d.viewKey(name), text)
		})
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
		return d.front.updateSystem(ctx, func(tx *kivi.Txn) error {
			// CREATE OR REPLACE drops the old view first, which must stay if the new one is refused.
			if err := d.checkAcyclic(tx, name, sessionOf(ctx).statement.newView, map[string]bool{}); err != nil {
				return err
			}
			return tx.Delete(systemTable, viewKind, d.viewKey(name))
		})
	})
}

func (d *database) GetViewDefinition(ctx *sql.Context, name string) (view sql.ViewDefinition, exists bool, _ error) {
	// The planner asks this of every name, and a table is found without a read.
	if found, err := d.find(ctx, name); found != nil || err != nil {
		return view, false, err
	}
	// Two fronts may have closed a cycle at once.
	const mostViews = 4000
	s := sessionOf(ctx)
	if s.statement.views++; s.statement.views > mostViews {
		return view, false, errRecursive(name)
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
	// The parser will refuse a text that is beyond the limits.
	size, _ := measure(view.TextDefinition, false, false)
	s.statement.views += max(size.selects-1, 0)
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

func errRecursive(view string) error {
	return mysql.NewSQLError(codeRecursiveView, "", "the view %s contains itself, or too many others", view)
}

// checkAcyclic refuses a view whose query leads back to its name. The planner would follow that until the process died.
func (d *database) checkAcyclic(tx *kivi.Txn, name, query string, seen map[string]bool) error {
	for _, used := range tablesIn(query) {
		if strings.EqualFold(used, name) {
			return errRecursive(name)
		}
		if seen[d.viewKey(used)] {
			continue
		}
		seen[d.viewKey(used)] = true
		r, err := tx.Get(systemTable, viewKind, d.viewKey(used))
		if errors.Is(err, kivi.ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		inner, err := viewOf(r)
		if err = cmp.Or(err, d.checkAcyclic(tx, name, inner.TextDefinition, seen)); err != nil {
			return err
		}
	}
	return nil
}

// tablesIn returns the names in the FROM clauses of a query, except those of its own WITH clauses and of other databases.
func tablesIn(query string) (names []string) {
	// The planner has accepted the query, so parsing can fail only because of another SQL mode.
	parsed, _ := ast.Parse(query)
	var own []string
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		switch node := node.(type) {
		case *ast.CommonTableExpr:
			own = append(own, strings.ToLower(node.As.String()))
		case *ast.AliasedTableExpr:
			if t, ok := node.Expr.(ast.TableName); ok && (t.DbQualifier.IsEmpty() || strings.EqualFold(t.DbQualifier.String(), DatabaseName)) {
				names = append(names, t.Name.String())
			}
		}
		return true, nil
	}, parsed)
	return slices.DeleteFunc(names, func(name string) bool { return slices.Contains(own, strings.ToLower(name)) })
}
