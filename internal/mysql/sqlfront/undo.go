//go:build gms_pure_go

package sqlfront

import (
	"errors"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// undoBytes bounds what is kept to undo a statement, or to go back to a savepoint. A large log is also given up when memory is short, which
// is better than stopping the statement.
const undoBytes = 256 << 20

// undoLog has the rows as they were before a transaction's writes. KiVi has no savepoints, so undoing writes these rows again.
type undoLog struct {
	entries []undoEntry
	bytes   int
	// dropped counts the oldest entries, which were given up for lack of memory.
	dropped int
}

type undoEntry struct {
	// table is nil for a table with foreign keys, which has the id linked.
	table  *row.Format
	linked schema.TableID
	// old is empty if the key had no row.
	key, old []byte
}

type savepoint struct {
	name string
	mark int
}

// mark counts the writes in the log.
func (tx *transaction) mark() int {
	if tx == nil {
		return 0
	}
	return tx.undo.dropped + len(tx.undo.entries)
}

func (tx *transaction) wrote(table *row.Format, k, old []byte) {
	if table.Linked() {
		tx.keep(undoEntry{linked: table.ID, key: k, old: old})
	} else {
		tx.keep(undoEntry{table: table, key: k, old: old})
	}
}

func (tx *transaction) keep(e undoEntry) {
	const entryBytes = 64
	u := &tx.undo
	if u.bytes += entryBytes + len(e.key) + len(e.old); tx.undoable && u.bytes <= undoBytes && (u.bytes < suspectBytes || !tx.memory.nearlyFull()) {
		u.entries = append(u.entries, e)
	} else {
		tx.dropUndo()
	}
}

// dropUndo counts a write that can't be undone, so no earlier one can either.
func (tx *transaction) dropUndo() { tx.undo = undoLog{dropped: tx.mark() + 1} }

// takeBack writes old rows again, from last to first. It ignores foreign keys, since the rows that their actions have changed are among them.
func (tx *transaction) takeBack(entries []undoEntry) (err error) {
	for i := len(entries) - 1; i >= 0 && err == nil; i-- {
		if e := entries[i]; e.table != nil {
			err = tx.Put(e.table, e.key, e.old)
		} else {
			_, err = tx.Replace(backend.Replacement{Table: e.linked, Key: e.key, Row: e.old, Unchecked: true})
		}
	}
	return err
}

var errNoUndo = errors.New("too much has been written to undo only a part, so the whole transaction was rolled back")

// undoTo takes back the writes since a mark, or else aborts the transaction.
func (s *Session) undoTo(mark int) {
	if s.tx.mark() <= mark {
		return
	}
	u := &s.tx.undo
	if mark < u.dropped {
		_ = s.abort(errNoUndo)
		return
	}
	if err := s.tx.takeBack(u.entries[mark-u.dropped:]); err != nil {
		_ = s.abort(s.fail(err))
		return
	}
	u.entries = slices.Delete(u.entries, mark-u.dropped, len(u.entries))
}

func (s *Session) findSavepoint(name string) int {
	return slices.IndexFunc(s.savepoints, func(p savepoint) bool { return strings.EqualFold(p.name, name) })
}

// CreateSavepoint implements sql.TransactionSession.
func (s *Session) CreateSavepoint(_ *sql.Context, _ sql.Transaction, name string) error {
	if i := s.findSavepoint(name); i >= 0 {
		s.savepoints = slices.Delete(s.savepoints, i, i+1)
	}
	s.savepoints = append(s.savepoints, savepoint{name, s.tx.mark()})
	return nil
}

// RollbackToSavepoint implements sql.TransactionSession.
func (s *Session) RollbackToSavepoint(_ *sql.Context, _ sql.Transaction, name string) error {
	i := s.findSavepoint(name)
	if i < 0 {
		return sql.ErrSavepointDoesNotExist.New(name)
	}
	s.savepoints = s.savepoints[:i+1]
	s.undoTo(s.savepoints[i].mark)
	return s.statement.abort
}

// ReleaseSavepoint implements sql.TransactionSession.
func (s *Session) ReleaseSavepoint(_ *sql.Context, _ sql.Transaction, name string) error {
	i := s.findSavepoint(name)
	if i < 0 {
		return sql.ErrSavepointDoesNotExist.New(name)
	}
	s.savepoints = s.savepoints[:i]
	return nil
}
