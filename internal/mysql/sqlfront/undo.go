//go:build gms_pure_go

package sqlfront

import (
	"errors"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/row"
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
	table *row.Format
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
	const entryBytes = 64
	u := &tx.undo
	if u.bytes += entryBytes + len(k) + len(old); tx.undoable && u.bytes <= undoBytes && (u.bytes < suspectBytes || !tx.memory.nearlyFull()) {
		u.entries = append(u.entries, undoEntry{table, k, old})
	} else {
		*u = undoLog{dropped: tx.mark() + 1}
	}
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
	for _, e := range slices.Backward(u.entries[mark-u.dropped:]) {
		if err := s.tx.Put(e.table, e.key, e.old); err != nil {
			_ = s.abort(s.fail(err))
			return
		}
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
