//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

func (d *database) RenameTable(ctx *sql.Context, name, newName string) error {
	return d.moveTable(ctx, name, d, newName)
}

func (d *database) moveTable(ctx *sql.Context, name string, to *database, newName string) error {
	found, err := d.find(ctx, name)
	switch {
	case found == nil:
		return cmp.Or(err, error(sql.ErrTableNotFound.New(name)))
	case found.temporary():
		return unsupported("renaming a temporary table")
	case d.prefix != to.prefix && found.Format.Linked():
		return unsupported("foreign keys between databases")
	case d.prefix != to.prefix || !strings.EqualFold(name, newName):
		if err := to.checkFree(ctx, newName); err != nil {
			return err
		}
	}
	return changeSchema(ctx, func() error { return d.front.db.RenameTable(ctx, found.Format.Name, to.prefix+newName) })
}

// rename follows the databases that a RENAME names. The engine would take every table to be in the current one.
func (s *Session) rename(ctx *sql.Context, n *plan.RenameTable) (none sql.RowIter, _ error) {
	change := s.statement.renames
	elsewhere := func(t ast.TableName) bool {
		return !t.DbQualifier.IsEmpty() && !strings.EqualFold(t.DbQualifier.String(), n.Db.Name())
	}
	if change == nil || !slices.ContainsFunc(slices.Concat(change.FromTables, change.ToTables), elsewhere) {
		return none, nil
	}
	for i, old := range change.FromTables {
		from, err := s.database(ctx, old.DbQualifier.String())
		if err != nil {
			return nil, err
		}
		to, err := s.database(ctx, change.ToTables[i].DbQualifier.String())
		if err != nil {
			return nil, err
		}
		if _, isView, _ := from.GetViewDefinition(ctx, old.Name.String()); isView {
			return nil, unsupported("renaming a view outside the current database")
		}
		if err := from.moveTable(ctx, old.Name.String(), to, change.ToTables[i].Name.String()); err != nil {
			return nil, err
		}
	}
	return sql.RowsToRowIter(sql.NewRow(types.NewOkResult(0))), nil
}
