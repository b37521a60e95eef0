//go:build gms_pure_go

package sqlfront

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// tableLocks is what LOCK TABLES has locked. The locks outlast the session's transactions, so they belong to one of their own, which
// writes nothing. The others are of its group, and so pass them.
type tableLocks struct {
	holder *transaction
	group  backend.LockGroup
	// writable has each table by its stored name, and is false for one that is locked to be read.
	writable map[string]bool
}

func (s *Session) lockTables(ctx *sql.Context, n *plan.LockTables) (sql.RowIter, error) {
	writable, writes := map[string]bool{}, false
	for _, l := range n.Locks {
		writes = writes || l.Write
		transform.InspectWithOpaque(ctx, l.Table, func(_ *sql.Context, n sql.Node) bool {
			if t := tableOf(n); t != nil {
				writable[t.Format.Name] = writable[t.Format.Name] || l.Write
			}
			return true
		})
	}
	s.SetIgnoreAutoCommit(false)
	if err := s.commit(); err != nil {
		return nil, err
	}
	s.releaseTables()
	if err := s.need(auth.Write, "locking a table"); err != nil && !writes {
		// A dump begins with this statement.
		ctx.Warn(mysql.ERSpecifiedAccessDenied, "No table was locked, since the token may only read")
		return sql.RowsToRowIter(), nil
	} else if err != nil {
		return nil, err
	}
	return sql.RowsToRowIter(), s.holdTables(ctx, &tableLocks{group: backend.LockGroup(rand.Uint64() | 1), writable: writable})
}

// relockTables locks the tables anew, after a copy has taken the place of one.
func (s *Session) relockTables(ctx *sql.Context) error {
	if s.lockedTables == nil {
		return nil
	}
	return s.holdTables(ctx, &tableLocks{group: s.lockedTables.group, writable: s.lockedTables.writable})
}

// holdTables takes some locks, and then releases those that the session had.
func (s *Session) holdTables(ctx *sql.Context, locks *tableLocks) error {
	lifetime, cancel := context.WithCancel(context.Background())
	inner, err := s.front.backend.Begin(lifetime, backend.TxnOptions{Waits: true, Group: locks.group, After: s.lastCommit})
	if err != nil {
		cancel()
		return s.fail(err)
	}
	locks.holder = &transaction{Txn: inner, cancel: cancel, watched: ctx}
	err = locks.acquire()
	s.releaseTables()
	if s.lockedTables = locks; err == nil {
		// The session must see all that the last holder has committed.
		s.lastCommit, err = inner.Snapshot()
	}
	if s.statement.locks.failure = nil; err != nil {
		s.releaseTables()
	}
	return s.fail(err)
}

// acquire takes the locks in the order of the names, so that two such statements can't deadlock.
func (l *tableLocks) acquire() error {
	tx := l.holder
	for _, name := range slices.Sorted(maps.Keys(l.writable)) {
		format, err := tx.Table(name)
		if errors.Is(err, errs.ErrNoTable) {
			continue
		} else if err != nil {
			return err
		}
		for lock := func() error { return tx.Lock(backend.Locks{Table: format.ID, Whole: true, Shared: !l.writable[name]}) }; ; {
			if err = tx.persist(tableTimeoutVariable, lock); err == nil {
				break
			}
			if errors.Is(err, errs.ErrOutdated) {
				err = tx.See(backend.Newest)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// unlockTables commits the open transaction, if any table is locked.
func (s *Session) unlockTables() (sql.RowIter, error) {
	if s.lockedTables == nil {
		return sql.RowsToRowIter(), nil
	}
	defer s.releaseTables()
	return sql.RowsToRowIter(), s.commit()
}

func (s *Session) releaseTables() {
	if l := s.lockedTables; l != nil {
		l.holder.Rollback()
		l.holder.cancel()
		s.lockedTables = nil
	}
}

// check returns an error if the locks have been lost, as with a node.
func (l *tableLocks) check() error {
	if l == nil {
		return nil
	}
	return l.holder.Lock(backend.Locks{})
}

// permit refuses a write of a table that is not locked for that. A temporary table needs no lock.
func (l *tableLocks) permit(d *sqltable.Definition, shared bool) error {
	if l == nil || strings.HasPrefix(d.Format.Name, temporaryPrefix) {
		return nil
	}
	switch writable, locked := l.writable[d.Format.Name]; {
	case !locked:
		return mysql.NewSQLError(mysql.ERTableNotLocked, mysql.SSUnknownSQLState, "Table '%s' was not locked with LOCK TABLES", d.Name)
	case !writable && !shared:
		const words = "Table '%s' was locked with a READ lock and can't be updated"
		return mysql.NewSQLError(mysql.ERTableNotLockedForWrite, mysql.SSUnknownSQLState, words, d.Name)
	default:
		return nil
	}
}
