//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// editor writes rows. A call that fails has changed nothing.
type editor struct {
	*table
	// mark is the length of the undo log at the start of the engine's step, which is a statement or one row.
	mark int
}

func (t *table) editor() *editor { return &editor{table: newTable(t.database, t.cachedDefinition)} }

func (t *table) Inserter(*sql.Context) sql.RowInserter { return t.editor() }
func (t *table) Updater(*sql.Context) sql.RowUpdater   { return t.editor() }
func (t *table) Deleter(*sql.Context) sql.RowDeleter   { return t.editor() }
func (t *table) Replacer(*sql.Context) sql.RowReplacer { return t.editor() }

func (e *editor) StatementBegin(ctx *sql.Context)    { e.mark = sessionOf(ctx).tx.mark() }
func (*editor) StatementComplete(*sql.Context) error { return nil }
func (*editor) Close(*sql.Context) error             { return nil }

func (e *editor) DiscardChanges(ctx *sql.Context, cause error) error {
	if s := sessionOf(ctx); s.tx.mark() > e.mark && !s.tx.undoable {
		// The engine may still go on to commit.
		s.tx.undoFailure = cause
	} else {
		s.undoTo(e.mark)
	}
	return nil
}

func (e *editor) Insert(ctx *sql.Context, r sql.Row) error {
	s := sessionOf(ctx)
	if err := checkZeroDates(ctx, e.Definition, nil, r); err != nil {
		return err
	}
	_, data, err := s.front.encodeNew(ctx, e.Definition, r)
	if err != nil {
		return coded(err)
	}
	err = e.write(ctx, nil, data)
	if duplicate, ok := errors.AsType[*duplicateError](err); ok {
		s.statement.ids.noteDuplicate(e.autoValue(data), e.autoValue(duplicate.existing))
	} else if err == nil {
		s.statement.ids.note(e.autoValue(data), true)
	}
	return e.forEngine(ctx, err)
}

func (f *Front) encodeNew(ctx *sql.Context, d *sqltable.Definition, r sql.Row) (k, data []byte, err error) {
	if err := f.memory.checkMemory(2 * rowBytes(r)); err != nil {
		return nil, nil, err
	}
	var id int64
	if d.Format.HiddenKey {
		if id, err = f.rowIDs.Take(ctx, f.backend); err != nil {
			return nil, nil, err
		}
	}
	return d.Encode(ctx, r, id)
}

func insert(tx backend.Txn, format *row.Format, k, data []byte) error {
	if format.HiddenKey {
		return tx.Put(format, k, data)
	}
	return tx.Insert(format, k, data)
}

// stored returns a row that the statement has read, as it is stored.
func (e *editor) stored(ctx *sql.Context, r sql.Row) (data []byte, id int64, err error) {
	if e.Format.HiddenKey {
		if id, err = e.hiddenKeyOf(ctx, r); err != nil {
			return nil, 0, err
		}
	}
	_, data, err = e.Encode(ctx, r, id)
	return data, id, coded(err)
}

func (e *editor) Delete(ctx *sql.Context, r sql.Row) error {
	old, _, err := e.stored(ctx, r)
	if sessionOf(ctx).statement.joins && sql.ErrDeleteRowNotFound.Is(err) {
		// A join may give a row more than once.
		return nil
	} else if err != nil {
		return err
	}
	return e.forEngine(ctx, e.write(ctx, old, nil))
}

func (e *editor) Update(ctx *sql.Context, before, after sql.Row) error {
	s := sessionOf(ctx)
	old, id, err := e.stored(ctx, before)
	if err = cmp.Or(err, checkMemory(ctx, 2*rowBytes(after)), checkZeroDates(ctx, e.Definition, before, after)); err != nil {
		return err
	}
	_, data, err := e.Encode(ctx, after, id)
	if err != nil {
		return coded(err)
	}
	s.statement.ids.note(e.autoValue(data), false)
	return e.forEngine(ctx, e.write(ctx, old, data))
}

// write replaces a stored row with another. It inserts if old is nil, and deletes if data is.
func (e *editor) write(ctx *sql.Context, old, data []byte) error {
	s := sessionOf(ctx)
	tx, format, err := s.useToWrite(e.Definition)
	if err != nil {
		return err
	}
	var oldKey, k []byte
	if old != nil {
		oldKey = format.AppendKey(nil, old)
	}
	if data != nil {
		k = format.AppendKey(nil, data)
		if err := format.CheckSize(k, data); err != nil {
			return coded(err)
		}
	}
	defer tx.watch(ctx, false)()
	if format.Linked() {
		return e.writeLinked(ctx, tx, oldKey, k, data)
	}
	moves := old != nil && data != nil && !bytes.Equal(k, oldKey)
	if old != nil && !moves {
		if err := tx.Put(format, oldKey, data); err != nil {
			return e.writeError(ctx, err, k, data, oldKey)
		}
		tx.wrote(format, oldKey, old)
		return nil
	}
	if moves {
		if err := tx.Put(format, oldKey, nil); err != nil {
			return s.fail(err)
		}
	}
	if err := insert(tx, format, k, data); err != nil {
		if err = e.writeError(ctx, err, k, data, oldKey); moves {
			if lost := tx.Put(format, oldKey, old); lost != nil {
				return s.abort(s.fail(lost))
			}
		}
		return err
	}
	if moves {
		tx.wrote(format, oldKey, old)
	}
	tx.wrote(format, k, nil)
	return nil
}

// duplicateError is MySQL's error of a duplicate, with the row that is in the way.
type duplicateError struct {
	*mysql.SQLError
	existing []byte
	// entry is the duplicate in go-mysql-server's words.
	entry   string
	primary bool
}

func (e *duplicateError) Unwrap() error { return e.SQLError }

// forEngine returns an error of write as go-mysql-server needs it for REPLACE and the like. The client gets MySQL's words all the same.
func (e *editor) forEngine(ctx *sql.Context, err error) error {
	duplicate, ok := errors.AsType[*duplicateError](err)
	if !ok {
		return sessionOf(ctx).statement.keys.forEngine(err)
	}
	sessionOf(ctx).statement.duplicate = duplicate
	made := e.shape(sessionOf(ctx))
	existing, err := made.row(ctx, func(place int) value.Value { return e.Format.Value(duplicate.existing, place) })
	return cmp.Or(err, sql.NewUniqueKeyErr(duplicate.entry, duplicate.primary, existing))
}

// writeError returns the client's error for a failed write. own is the old key of an updated row, or nil.
func (e *editor) writeError(ctx *sql.Context, cause error, k, data, own []byte) error {
	if !errors.Is(cause, errs.ErrDuplicateKey) {
		return sessionOf(ctx).fail(cause)
	}
	at := func(place int) value.Value { return e.Format.Value(data, place) }
	for _, path := range e.Paths {
		hasNull := slices.ContainsFunc(path.Parts, func(p sqltable.Part) bool { return at(p.Column.Place).IsNull() })
		if hasNull || !path.IsUnique() && (!path.IsPrimary() || bytes.Equal(k, own)) {
			continue
		}
		existing, err := e.rowWithEntry(ctx, path, path.Prefix(len(path.Parts), at), own)
		if err != nil {
			return err
		}
		if s := sessionOf(ctx); existing != nil && !s.tx.undoable && !s.tx.waits && !s.statement.irrevocable {
			// A statement without locks must learn whether another transaction is changing that row, and then wait for it.
			if err := s.lockRows(ctx, e.Definition, [][]byte{e.Format.AppendKey(nil, existing)}); err != nil {
				return err
			}
		}
		if existing != nil {
			values := keyTexts(e.Definition, path, data)
			numbered := duplicateEntry(e.Definition.Name, path.Name, values)
			return &duplicateError{numbered, existing, "[" + strings.Join(values, ",") + "]", path.IsPrimary()}
		}
	}
	return coded(cause)
}

// rowWithEntry returns the row that has an entry in a key or an index, unless it is the row with the key own.
func (e *editor) rowWithEntry(ctx *sql.Context, path *sqltable.Path, entry, own []byte) (existing []byte, _ error) {
	scan := backend.Scan{Range: key.StartingWith(entry), Index: path.Entries}
	found, err := e.scan(ctx, scan, func(at cells) (bool, error) {
		return !bytes.Equal(keyOf(at, e.Format.Key), own), nil
	})
	if err != nil {
		return nil, err
	}
	defer found.close()
	if err := found.advance(ctx); errors.Is(err, io.EOF) {
		return existing, nil
	} else if err != nil {
		return nil, err
	}
	return e.Row(e.valuesAt(found.cells, 0), 0), nil
}

// valuesAt returns the stored columns of a row, which start at some place.
func (e *editor) valuesAt(at cells, first int) []value.Value {
	values := make([]value.Value, len(e.Format.Columns))
	for place := range values {
		values[place] = at(first + place)
	}
	return values
}

func (e *editor) valuesOf(data []byte) []value.Value {
	return e.valuesAt(func(place int) value.Value { return e.Format.Value(data, place) }, 0)
}
