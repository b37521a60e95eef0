package sqlparse

import (
	"errors"
	"slices"
	"strings"
)

// Lock is FOR UPDATE.
type Lock struct {
	// Of has the names after OF. Without OF, it is nil, and all the tables in FROM are locked.
	Of         []Identifier
	SkipLocked bool
	// Common has the entries of the WITH clauses around the query that it can see, outermost first.
	Common []ScopedTable
	// Named has each name that stands for a table in the query or in its subqueries.
	Named []string
	// In is the expression whose subquery the query is, or nil.
	In *Node
	At Position
}

// ScopedTable is an entry of a WITH, which may be RECURSIVE.
type ScopedTable struct {
	*CommonTable
	Recursive bool
	// Named is as in a Lock. It is nil while the entry is being parsed.
	Named []string
}

// lock parses [FOR UPDATE [OF table, ...] [SKIP LOCKED]].
func (p *parser) lock() *Lock {
	at := p.token.at
	if !p.acceptAll("FOR", "UPDATE") {
		return nil
	}
	l := &Lock{At: at}
	if p.accept("OF") {
		l.Of = clauseList(p, p.identifier)
	}
	if l.SkipLocked = p.accept("SKIP"); l.SkipLocked {
		p.expect("LOCKED")
	}
	p.refuse("NOWAIT")
	return l
}

// locked gives a query that has been parsed to its end its lock, which may be nil. start is how the query began.
func (p *parser) locked(q *Query, l *Lock, start scopeMark) *Query {
	if l == nil || p.err != nil {
		return q
	}
	if q.Lock != nil {
		p.fail(syntaxError(l.At, errors.New("a query takes one FOR UPDATE")))
	}
	l.Common, l.Named = slices.Clone(p.common[:start.common]), slices.Clip(p.tableNames[start.named:])
	q.Lock, p.locking = l, append(p.locking, q)
	p.limit(len(p.locking), maxLocks, "a statement has more than %d queries with FOR UPDATE")
	return q
}

// scopeMark is the lengths of a parser's lists at the start of a query.
type scopeMark struct{ common, named int }

func (p *parser) mark() scopeMark { return scopeMark{len(p.common), len(p.tableNames)} }

// IsCommon reports whether a name in the FROM of a query with a lock stands for an entry of WITH.
func (q *Query) IsCommon(name string) bool {
	is := func(c *CommonTable) bool { return strings.EqualFold(c.Name, name) }
	return slices.ContainsFunc(q.With, is) || slices.ContainsFunc(q.Lock.Common, func(c ScopedTable) bool { return is(c.CommonTable) })
}
