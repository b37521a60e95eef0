//go:build gms_pure_go

package sqlfront

import (
	"context"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// MySQL's errors about foreign keys that the protocol library has no name for.
const (
	codeIndexOfForeignKey = 1553
	codeTruncatedParent   = 1701
	codeDroppedReferenced = 1829
	codeDroppedParent     = 3730
	codeIncompatibleKey   = 3780
	codeNoUniqueParent    = 6125
)

// referrer is a foreign key with the table that declares it.
type referrer struct {
	sqltable.ForeignKey
	child *sqltable.Definition
}

// referrers returns the foreign keys of which the table is the parent.
func (t *table) referrers(ctx *sql.Context) (all []referrer, _ error) {
	if len(t.Format.Referrers) == 0 {
		return nil, nil
	}
	tables, err := t.database.front.backend.Tables(ctx)
	for _, stored := range tables {
		if !slices.ContainsFunc(t.Format.Referrers, func(r schema.Referrer) bool { return r.Child == stored.ID }) {
			continue
		}
		child, err := sqltable.Define(ctx, row.NewFormat(stored))
		if err != nil {
			return nil, err
		}
		for _, k := range child.ForeignKeys {
			if strings.EqualFold(k.Parent, t.Format.Name) {
				all = append(all, referrer{k, child})
			}
		}
	}
	return all, coded(err)
}

// checkDrop refuses to drop some tables if another refers to one of them.
func (s *Session) checkDrop(ctx *sql.Context, nodes []sql.Node) error {
	var tables []*table
	for _, n := range nodes {
		if t := tableOf(n); t != nil && s.switchedOn(checksVariable) {
			tables = append(tables, t)
		}
	}
	for _, t := range tables {
		all, err := t.referrers(ctx)
		if err != nil {
			return err
		}
		for _, r := range all {
			if !slices.ContainsFunc(tables, func(other *table) bool { return other.Format.ID == r.child.Format.ID }) {
				const words = "Cannot drop table '%s' referenced by a foreign key constraint '%s' on table '%s'."
				return mysql.NewSQLError(codeDroppedParent, "", words, t.Name(), r.Name, strings.TrimPrefix(r.child.Name, t.database.prefix))
			}
		}
	}
	return nil
}

// dropStored drops a table. The caller has decided about the foreign keys that refer to it.
func (f *Front) dropStored(ctx context.Context, table *row.Format) error {
	if len(table.Referrers) > 0 {
		return f.dropUnchecked(ctx, table.Name)
	}
	return f.backend.DropTable(ctx, table.Name)
}

// dropUnchecked drops a table, and leaves the foreign keys that refer to it without a parent.
func (f *Front) dropUnchecked(ctx context.Context, name string) error {
	return f.backend.Alter(ctx, schema.Change{Table: name, Action: schema.DropParent})
}

// checkReferenced refuses a declaration in which a column that a foreign key refers to is gone, or no longer pairs with the child's.
func (t *table) checkReferenced(ctx *sql.Context, next sqltable.Declaration) error {
	all, err := t.referrers(ctx)
	for _, r := range all {
		for i, name := range r.ParentColumns {
			old := t.Find(name)
			if old < 0 {
				continue
			}
			at := slices.Index(t.Sources(next), old)
			if at < 0 {
				const words = "Cannot drop column '%s': needed in a foreign key constraint '%s' of table '%s'"
				return mysql.NewSQLError(codeDroppedReferenced, "", words, name, r.Name, strings.TrimPrefix(r.child.Name, t.database.prefix))
			}
			before, after := t.Columns[old].Type, next.Columns[at].Type
			if !before.Equals(after) && !pairs(r.ForeignKey, r.child.Columns[r.child.Find(r.Columns[i])].Type, after) {
				const words = "Referencing column '%s' and referenced column '%s' in foreign key constraint '%s' are incompatible."
				return mysql.NewSQLError(codeIncompatibleKey, "", words, r.Columns[i], name, r.Name)
			}
		}
	}
	return err
}

// pairs reports whether the columns of a child and a parent compare as they are stored, and a cascaded value always fits.
func pairs(k sqltable.ForeignKey, child, parent sql.Type) bool {
	if !types.IsText(child) || !types.IsText(parent) {
		return child.Equals(parent)
	}
	a, b := child.(sql.StringType), parent.(sql.StringType)
	return a.Collation() == b.Collation() && (k.OnUpdate != schema.Cascade || a.MaxCharacterLength() >= b.MaxCharacterLength())
}
