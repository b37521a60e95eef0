//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// ShareMark is a table in FOR UPDATE OF that makes it a FOR SHARE, which the parser does not know.
const ShareMark = "kivi_share"

// LockClause is how a query locks its rows.
type LockClause struct{ Shared, NoWait, SkipLocked bool }

// ClauseOf reads the clause of a query, and reports whether it has one.
func ClauseOf(lock *ast.Lock) (_ LockClause, locks bool) {
	if lock == nil || lock.Type == "" {
		return LockClause{}, false
	}
	return LockClause{
		Shared: lock.Type == ast.ShareModeStr || len(lock.Tables) > 0 && lock.Tables[0].Name.String() == ShareMark,
		NoWait: strings.HasSuffix(lock.Type, " nowait"), SkipLocked: strings.HasSuffix(lock.Type, " skip locked"),
	}, true
}

// Locking is what a SELECT locks.
type Locking struct {
	LockClause
	Tables []LockedTable
	// Ungrouped is set in place of Tables if the query groups its rows. It is a query that locks them.
	Ungrouped *ast.Select
	// With SkipLocked the plan has no limit, since only the rows that are free count towards these.
	Offset, Count int64

	query *ast.Select
}

// LockedTable is a table whose key follows the columns of the result, at some places. An outer join may give NULLs there.
type LockedTable struct {
	*sqltable.Definition
	Places []int
}

// lockingOf returns nil unless a statement is a SELECT with a lock of its own.
func lockingOf(statement ast.Statement) *Locking {
	if q, ok := statement.(*ast.Select); ok {
		if clause, locks := ClauseOf(q.Lock); locks {
			return &Locking{LockClause: clause, query: q}
		}
	}
	return nil
}

func (b *binder) locks(q *ast.Select) bool { return b.locking != nil && b.locking.query == q }

// lock adds the keys of the locked tables to the columns of the statement's own SELECT, and returns the limit that is left to the plan.
func (k *block) lock(from source, columns []column) ([]column, *ast.Limit) {
	l, q := k.locking, k.locking.query
	if len(from.tables) != from.count {
		unsupported("locking the rows of a view or a derived table")
	}
	if q.QueryOpts.Distinct || len(k.groups.Keys)+len(k.groups.Calls) > 0 {
		if l.SkipLocked {
			unsupported("SKIP LOCKED in a query that groups its rows")
		}
		one := &ast.AliasedExpr{Expr: ast.NewIntVal([]byte("1"))}
		l.Ungrouped = &ast.Select{With: q.With, SelectExprs: ast.SelectExprs{one}, From: q.From, Where: q.Where, Lock: q.Lock}
		return columns, q.Limit
	}
	for _, t := range lockedAmong(from.tables, q.Lock.Tables) {
		locked := LockedTable{Definition: t.Definition}
		for _, place := range t.Format.Key {
			locked.Places = append(locked.Places, len(columns))
			columns = append(columns, column{term: term{s: k.columns.Ref(t.first + plan.ColumnID(place))}})
		}
		l.Tables = append(l.Tables, locked)
	}
	if !l.SkipLocked {
		return columns, q.Limit
	}
	if l.Count = k.MostRows; q.Limit != nil {
		l.Offset, l.Count = k.count(q.Limit.Offset), k.count(q.Limit.Rowcount)
	}
	return columns, nil
}

// lockedAmong returns the tables that OF names, or all if it names none.
func lockedAmong(all []*baseTable, names ast.TableNames) (locked []*baseTable) {
	const codeUnresolvedLock = 3568
	for _, n := range names {
		name := n.Name.String()
		if i := slices.IndexFunc(all, func(t *baseTable) bool { return strings.EqualFold(t.alias, name) }); i >= 0 {
			locked = append(locked, all[i])
		} else if name != ShareMark {
			refuse(codeUnresolvedLock, "HY000", "Unresolved table name `%.192s` in locking clause.", name)
		}
	}
	return either(locked == nil, all, locked)
}

// keyColumns counts the columns that follow those of the result.
func (l *Locking) keyColumns() (count int) {
	for i := 0; l != nil && i < len(l.Tables); i++ {
		count += len(l.Tables[i].Places)
	}
	return count
}
