//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// writeLinked is write for the child or the parent of a foreign key. KiVi reports the rows that it changes, so that they can be undone.
func (e *editor) writeLinked(ctx *sql.Context, tx *transaction, oldKey, k, data []byte) error {
	s, f := sessionOf(ctx), e.Format
	r := backend.Replacement{Table: f.ID, Key: oldKey, Row: data, Unchecked: s.statement.keys.truncates || !s.switchedOn(checksVariable)}
	own := slices.IndexFunc(e.ForeignKeys, func(k sqltable.ForeignKey) bool {
		return strings.EqualFold(k.Parent, f.Name) && (data == nil || oldKey != nil && k.OnUpdate >= schema.Cascade)
	})
	r.Undoable = tx.undoable || own >= 0
	done, err := tx.Replace(r)
	if err != nil {
		return e.writeError(ctx, err, k, data, oldKey)
	} else if done.Violation != nil {
		return e.violationError(ctx, tx, done.Violation)
	}
	var entries []undoEntry
	for w := range done.Before.All() {
		entries = append(entries, undoEntry{linked: w.Table, key: w.Key, old: w.Row})
	}
	if own >= 0 && entries == nil && !done.Overflow {
		s.statement.keys.vanished++
	}
	// InnoDB refuses an update that cascades to its own table. The statement may have read those rows, and would write them back.
	isOther := func(u undoEntry) bool {
		return u.linked == f.ID && !bytes.Equal(u.key, oldKey) && !bytes.Equal(u.key, k)
	}
	if own >= 0 && data != nil && (done.Overflow || slices.ContainsFunc(entries, isOther)) {
		if done.Overflow {
			return s.abort(errNoUndo)
		}
		if err := tx.takeBack(entries); err != nil {
			return s.abort(s.fail(err))
		}
		return s.violated(e.database, f.Name, e.ForeignKeys[own], true)
	}
	if done.Overflow || !tx.undoable {
		tx.dropUndo()
		return nil
	}
	for _, entry := range entries {
		tx.keep(entry)
	}
	return nil
}

func (e *editor) violationError(ctx *sql.Context, tx *transaction, v *backend.Violation) error {
	s := sessionOf(ctx)
	format, err := tx.Table(v.Child)
	if err != nil {
		return s.fail(err)
	}
	child, err := sqltable.Define(ctx, format)
	if i := format.FindForeignKey(v.Key); err == nil && i >= 0 {
		return s.violated(e.database, v.Child, child.ForeignKeys[i], v.Referenced)
	}
	return coded(v)
}

// violated returns MySQL's error for a row without a parent, and keeps it for the client. child is the name of a KiVi table.
func (s *Session) violated(d *database, child string, k sqltable.ForeignKey, referenced bool) error {
	code, words := mysql.ErNoReferencedRow2, "add or update a child"
	if referenced {
		code, words = mysql.ERRowIsReferenced2, "delete or update a parent"
	}
	const format = "Cannot %s row: a foreign key constraint fails (%s)"
	s.statement.keys.violation = mysql.NewSQLError(code, mysql.SSDupKey, format, words, d.spellKey(child, k))
	return s.statement.keys.violation
}

func (d *database) spellKey(child string, k sqltable.ForeignKey) string {
	list := func(names ...string) string {
		quoted := make([]string, len(names))
		for i, name := range names {
			quoted[i] = sql.DefaultMySQLSchemaFormatter.QuoteIdentifier(name)
		}
		return strings.Join(quoted, ", ")
	}
	text := fmt.Sprintf("%s.%s, CONSTRAINT %s FOREIGN KEY (%s) REFERENCES %s (%s)", list(d.name), list(strings.TrimPrefix(child, d.prefix)),
		list(k.Name), list(k.Columns...), list(strings.TrimPrefix(k.Parent, d.prefix)), list(k.ParentColumns...))
	if k.OnDelete != schema.NoAction {
		text += " ON DELETE " + string(actions[k.OnDelete])
	}
	if k.OnUpdate != schema.NoAction {
		text += " ON UPDATE " + string(actions[k.OnUpdate])
	}
	return text
}

func (k *keyState) isViolation(err error) bool {
	return k.violation != nil && errors.Is(err, k.violation)
}

// forEngine returns a violation as go-mysql-server needs it for IGNORE, and any other error as it is.
func (k *keyState) forEngine(err error) error {
	switch {
	case !k.isViolation(err):
		return err
	case k.violation.Num == mysql.ERRowIsReferenced2:
		return sql.ErrForeignKeyParentViolation.Wrap(err, "", "", "", "")
	default:
		return sql.ErrForeignKeyChildViolation.Wrap(err, "", "", "", "")
	}
}

// deleteParents is Truncate for a table that foreign keys refer to.
func (t *table) deleteParents(ctx *sql.Context, tx *transaction, format *row.Format) (count int, _ error) {
	s := sessionOf(ctx)
	if s.statement.keys.truncates && s.switchedOn(checksVariable) {
		all, err := t.referrers(ctx)
		if err != nil {
			return 0, err
		}
		if i := slices.IndexFunc(all, func(r referrer) bool { return r.child.Format.ID != format.ID }); i >= 0 {
			const words = "Cannot truncate a table referenced in a foreign key constraint (%s)"
			return 0, mysql.NewSQLError(codeTruncatedParent, mysql.SSClientError, words, t.database.spellKey(all[i].child.Name, all[i].ForeignKey))
		}
	}
	stream, err := tx.Scan(format, backend.Scan{})
	if err != nil {
		return 0, s.fail(err)
	}
	defer stream.Close()
	e := t.editor()
	err = vector.EachRow(ctx, stream, func(b *vector.Batch, at int) (bool, error) {
		count++
		return true, e.writeLinked(ctx, tx, format.AppendKeyAt(nil, b.Columns, at), nil, nil)
	})
	return count - s.statement.keys.vanished, s.statement.keys.forEngine(s.fail(err))
}
