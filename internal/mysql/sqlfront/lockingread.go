//go:build gms_pure_go

package sqlfront

import (
	"errors"

	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// errEnough ends a query that has all the rows that it needs.
var errEnough = errors.New("the query has enough rows")

// rowLocker locks the rows of a direct SELECT.
type rowLocker struct {
	*directRows
	// keys has, for each table, those that are still to be locked. taken counts the free rows under SKIP LOCKED.
	keys  [][][]byte
	taken int64
}

// sendLocked is sendRows for a query with a lock. It sends nothing until it has every lock, since it may have to start again.
func (s *Session) sendLocked(rows *directRows, send func(*sqltypes.Result) error) (*sqltypes.Result, error) {
	if rows.Locking.Ungrouped != nil {
		ungrouped := &directRows{ctx: rows.ctx, args: rows.args, direct: &direct{tree: rows.Locking.Ungrouped, mode: sqlparse.RunPlan}}
		if err := s.plan(rows.ctx, ungrouped.direct, rows.args); err != nil {
			return nil, err
		}
		l := newRowLocker(ungrouped)
		if err := ungrouped.each(func(at cells) error { l.note(at); return nil }); err != nil {
			return nil, err
		}
		if err := l.lock(); err != nil {
			return nil, err
		}
		return s.sendRows(rows, send)
	}
	l := newRowLocker(rows)
	rows.picks = l.pick
	var parts []*sqltypes.Result
	last, err := s.sendRows(rows, func(part *sqltypes.Result) error {
		parts = append(parts, part)
		return nil
	})
	if err == nil {
		err = l.lock()
	}
	for i := 0; i < len(parts) && err == nil; i++ {
		err = send(parts[i])
	}
	return last, err
}

func newRowLocker(rows *directRows) *rowLocker {
	return &rowLocker{directRows: rows, keys: make([][][]byte, len(rows.Locking.Tables))}
}

func (l *rowLocker) note(at cells) {
	for i, t := range l.Locking.Tables {
		if !at(t.Places[0]).IsNull() {
			l.keys[i] = append(l.keys[i], keyOf(at, t.Places))
		}
	}
}

// lock locks the rows that have been noted, and forgets them.
func (l *rowLocker) lock() (err error) {
	for i, t := range l.Locking.Tables {
		if err == nil {
			err = sessionOf(l.ctx).lockRows(l.ctx, t.Definition, l.keys[i])
		}
		l.keys[i] = nil
	}
	return err
}

// pick reports whether a row is part of the result. Under SKIP LOCKED that is known only once it has been asked for.
func (l *rowLocker) pick(at cells) (bool, error) {
	clause := l.Locking
	if !clause.SkipLocked {
		l.note(at)
		return true, nil
	}
	if l.taken-clause.Offset >= clause.Count {
		return false, errEnough
	}
	l.note(at)
	if err := l.lock(); errors.Is(err, errs.ErrLocked) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	l.taken++
	return l.taken > clause.Offset, nil
}
