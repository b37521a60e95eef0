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

func viewOf(text []byte) (sql.ViewDefinition, error) {
	var v storedView
	err := json.Unmarshal(text, &v)
	return sql.ViewDefinition{Name: v.Name, TextDefinition: v.Select, CreateViewStatement: v.Statement, SqlMode: v.Mode}, err
}

func (d *database) viewKey(name string) string { return strings.ToLower(d.prefix + name) }

func (d *database) CreateView(ctx *sql.Context, name, query, statement string) error {
	text, err := json.Marshal(storedView{name, query, statement, sql.LoadSqlMode(ctx).String()})
	if err != nil {
		return err
	}
	if d.reserves(name) {
		return sql.ErrExistingView.New(d.name, name)
	}
	return changeSchema(ctx, func() error {
		err := d.front.updateSystem(ctx, func(tx *kivi.Txn) error {
			if err := d.checkAcyclic(tx, name, d.viewKey(name), query, map[string]bool{}); err != nil {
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
			if err := d.checkAcyclic(tx, name, d.viewKey(name), sessionOf(ctx).statement.newView, map[string]bool{}); err != nil {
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
			view, err = viewOf(r.Bytes(2))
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
	entries, err := d.front.systemEntries(ctx, viewKind)
	for _, entry := range entries {
		if _, own := d.own(entry.name); own && err == nil {
			var view sql.ViewDefinition
			view, err = viewOf([]byte(entry.value))
			views = append(views, view)
		}
	}
	return views, coded(err)
}

func errRecursive(view string) error {
	return mysql.NewSQLError(codeRecursiveView, "", "the view %s contains itself, or too many others", view)
}

// checkAcyclic refuses a view, by its name and its key, if a query of this database leads back to it. The planner would follow that until
// the process died.
func (d *database) checkAcyclic(tx *kivi.Txn, name, key, query string, seen map[string]bool) error {
	// The planner has accepted the query, so parsing can fail only because of another SQL mode.
	parsed, _ := ast.Parse(query)
	for _, used := range tablesIn(parsed) {
		owner := d
		if !isUnqualified(used) && !strings.EqualFold(used.DbQualifier.String(), d.name) {
			owner = d.front.databaseNamed(used.DbQualifier.String())
		}
		usedKey := owner.viewKey(used.Name.String())
		if usedKey == key {
			return errRecursive(name)
		}
		if seen[usedKey] {
			continue
		}
		seen[usedKey] = true
		r, err := tx.Get(systemTable, viewKind, usedKey)
		if errors.Is(err, kivi.ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		inner, err := viewOf(r.Bytes(2))
		if err = cmp.Or(err, owner.checkAcyclic(tx, name, key, inner.TextDefinition, seen)); err != nil {
			return err
		}
	}
	return nil
}

// tablesIn returns the names in the FROM clauses of a query, except those of its own WITH clauses.
func tablesIn(query ast.SQLNode) (names []ast.TableName) {
	own := []string{"dual"}
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		switch node := node.(type) {
		case *ast.CommonTableExpr:
			own = append(own, strings.ToLower(node.As.String()))
		case *ast.AliasedTableExpr:
			if t, ok := node.Expr.(ast.TableName); ok {
				names = append(names, t)
			}
		}
		return true, nil
	}, query)
	return slices.DeleteFunc(names, func(t ast.TableName) bool {
		return isUnqualified(t) && slices.Contains(own, strings.ToLower(t.Name.String()))
	})
}
