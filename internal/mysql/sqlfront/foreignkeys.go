//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// KiVi enforces foreign keys, runs their actions and follows renames. go-mysql-server only declares and shows them. So it is told of no
// key while it plans a write or drops a table, and never of the keys that refer to a table.

const checksVariable = "foreign_key_checks"

// keyState is what foreign keys need to know of the running statement.
type keyState struct {
	// shown says that go-mysql-server may see the keys, unless the statement drops tables.
	shown, drops bool
	// truncates says that it is a TRUNCATE, and not a DELETE of all rows.
	truncates bool
	// index is the one that go-mysql-server wants for the key that it is about to add.
	index *sql.IndexDef
	// vanished counts the rows that a cascade had deleted before the statement came to them.
	vanished int
	// violation is the last that a write has met.
	violation *mysql.SQLError
}

func (k *keyState) inspect(parsed ast.Statement) {
	_, k.shown = parsed.(*ast.AlterTable)
	definition, ok := parsed.(*ast.DDL)
	k.truncates = ok && definition.Action == ast.TruncateStr
}

// prepareKeys is called before a node of a plan runs.
func (s *Session) prepareKeys(ctx *sql.Context, n sql.Node) error {
	s.statement.keys.shown = true
	switch n := n.(type) {
	case *plan.CreateForeignKey:
		// KiVi checks the existing rows.
		n.FkDef.IsNotValid = true
	case *plan.RenameForeignKey:
		return unsupported("renaming a foreign key")
	case *plan.DropTable:
		s.statement.keys.drops = true
		return s.checkDrop(ctx, n.Tables)
	}
	return nil
}

var _ sql.ForeignKeyTable = (*table)(nil)

// actions has the name of each schema.Rule.
var actions = []sql.ForeignKeyReferentialAction{
	schema.NoAction: sql.ForeignKeyReferentialAction_DefaultAction, schema.Restrict: sql.ForeignKeyReferentialAction_Restrict,
	schema.Cascade: sql.ForeignKeyReferentialAction_Cascade, schema.SetNull: sql.ForeignKeyReferentialAction_SetNull,
}

func ruleOf(action sql.ForeignKeyReferentialAction) schema.Rule {
	return schema.Rule(max(slices.Index(actions, action), 0))
}

func (t *table) GetDeclaredForeignKeys(ctx *sql.Context) (keys []sql.ForeignKeyConstraint, _ error) {
	if state := &sessionOf(ctx).statement.keys; !state.shown || state.drops {
		return nil, nil
	}
	for _, k := range t.ForeignKeys {
		keys = append(keys, sql.ForeignKeyConstraint{
			Name: k.Name, Database: t.database.name, Table: t.Name(), Columns: slices.Clone(k.Columns),
			ParentDatabase: t.database.name, ParentTable: strings.TrimPrefix(k.Parent, t.database.prefix), ParentColumns: slices.Clone(k.ParentColumns),
			OnDelete: actions[k.OnDelete], OnUpdate: actions[k.OnUpdate], IsResolved: true,
		})
	}
	slices.SortFunc(keys, func(a, b sql.ForeignKeyConstraint) int { return strings.Compare(a.Name, b.Name) })
	return keys, nil
}

func (*table) GetReferencedForeignKeys(*sql.Context) ([]sql.ForeignKeyConstraint, error) {
	return nil, nil
}
func (*table) UpdateForeignKey(*sql.Context, string, sql.ForeignKeyConstraint) error { return nil }
func (t *table) GetForeignKeyEditor(*sql.Context) sql.ForeignKeyEditor               { return t.editor() }

// CreateIndexForForeignKey leaves the index to AddForeignKey, so that a key that is refused leaves none behind.
func (*table) CreateIndexForForeignKey(ctx *sql.Context, x sql.IndexDef) error {
	sessionOf(ctx).statement.keys.index = &x
	return nil
}

func (t *table) AddForeignKey(ctx *sql.Context, declared sql.ForeignKeyConstraint) error {
	state := &sessionOf(ctx).statement.keys
	index := state.index
	state.index = nil
	k, err := t.newForeignKey(ctx, declared)
	if err == nil && index != nil {
		err = t.alter(ctx, func(d *sqltable.Declaration) error {
			d.Indexes, d.Implicit = append(d.Indexes, *index), append(slices.Clone(d.Implicit), index.Name)
			return nil
		})
	}
	if err != nil {
		return err
	}
	if err = changeSchema(ctx, func() error { return t.addForeignKey(ctx, k) }); err != nil && index != nil {
		_ = t.DropIndex(ctx, index.Name)
	}
	return err
}

// newForeignKey spells the parent's names as that table does, and checks the types, if the table exists.
func (t *table) newForeignKey(ctx *sql.Context, declared sql.ForeignKeyConstraint) (k sqltable.ForeignKey, _ error) {
	k = sqltable.ForeignKey{
		Name: declared.Name, Parent: t.database.prefix + declared.ParentTable, Columns: declared.Columns, ParentColumns: slices.Clone(declared.ParentColumns),
		OnDelete: ruleOf(declared.OnDelete), OnUpdate: ruleOf(declared.OnUpdate),
	}
	if !strings.EqualFold(cmp.Or(declared.ParentDatabase, t.database.name), t.database.name) {
		return k, unsupported("foreign keys between databases")
	}
	if slices.Contains([]sql.ForeignKeyReferentialAction{declared.OnDelete, declared.OnUpdate}, sql.ForeignKeyReferentialAction_SetDefault) {
		return k, sql.ErrForeignKeySetDefault.New()
	}
	parent, err := t.database.find(ctx, declared.ParentTable)
	switch {
	case parent == nil:
		return k, err
	case !strings.EqualFold(parent.Format.Name, k.Parent):
		return k, sql.ErrTemporaryTablesForeignKeySupport.New()
	}
	k.Parent = parent.Format.Name
	for i, name := range k.ParentColumns {
		at := parent.Find(name)
		if at < 0 {
			return k, sql.ErrTableColumnNotFound.New(parent.Name, name)
		}
		if k.ParentColumns[i] = parent.Columns[at].Name; !pairs(k, t.Columns[t.Find(k.Columns[i])].Type, parent.Columns[at].Type) {
			return k, unsupported("a foreign key between different types or collations, or that cascades to a shorter string")
		}
	}
	if !slices.ContainsFunc(parent.Paths, func(path *sqltable.Path) bool {
		return (path.IsUnique() || path.IsPrimary()) && len(path.Columns) == len(k.Columns) &&
			!slices.ContainsFunc(path.Columns, func(c sql.IndexColumn) bool { return c.Length > 0 || !slices.Contains(k.ParentColumns, c.Name) })
	}) {
		const words = "Failed to add the foreign key constraint. Missing unique key for constraint '%s' in the referenced table '%s'"
		return k, mysql.NewSQLError(codeNoUniqueParent, "", words, k.Name, parent.Name)
	}
	return k, nil
}

func (t *table) addForeignKey(ctx *sql.Context, k sqltable.ForeignKey) error {
	if err := t.reload(ctx); err != nil {
		return err
	}
	next := t.Clone()
	next.ForeignKeys = append(slices.Clone(t.ForeignKeys), k)
	if _, err := next.Table(); err != nil {
		return err
	}
	s := sessionOf(ctx)
	change := schema.Change{Table: t.Format.Name, Action: schema.AddForeignKey, Unchecked: !s.switchedOn(checksVariable)}
	change.ForeignKey, change.Columns = t.Stored(k)
	err := s.front.backend.Alter(ctx, change)
	if errors.Is(err, errs.ErrForeignKey) {
		return s.statement.keys.forEngine(s.violated(t.database, t.Format.Name, k, false))
	}
	return cmp.Or(err, t.reload(ctx))
}

func (t *table) DropForeignKey(ctx *sql.Context, name, _, _ string) error {
	return changeSchema(ctx, func() error {
		if err := t.reload(ctx); err != nil {
			return err
		}
		if t.Format.FindForeignKey(name) < 0 {
			return sql.ErrCantDropFieldOrKey.New(name)
		}
		err := t.database.front.backend.Alter(ctx, schema.Change{Table: t.Format.Name, Action: schema.DropForeignKey, Name: name})
		return cmp.Or(err, t.reload(ctx))
	})
}
