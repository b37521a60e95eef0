//go:build gms_pure_go

package sqlfront

import (
	"errors"
	"io"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// The lookups of a join are made in batches, which grow so that a LIMIT above it wastes little.
const (
	firstLookups = 16
	mostLookups  = 1024
	// aheadRows bounds the rows that a batch prefetches. Beyond it, each lookup reads for itself.
	aheadRows = 1 << 15
)

// batching is the left side of a lookup join. It reads left rows ahead, and prefetches the right rows that they will look up in one call.
type batching struct {
	wrapper
	right *plan.IndexedTableAccess
	// scope is the columns of an outer query with which each row starts.
	scope int
}

func batchLookups(ctx *sql.Context, n *plan.JoinNode) sql.Node {
	if _, done := n.Left().(*batching); done || !n.Op.IsLookup() || sessionOf(ctx).statement.forUpdate {
		return nil
	}
	right := n.Right()
	for len(right.Children()) == 1 {
		switch right.(type) {
		case *plan.Filter, *plan.TableAlias, *plan.PrependNode:
			right = right.Children()[0]
		default:
			return nil
		}
	}
	access, ok := right.(*plan.IndexedTableAccess)
	if !ok || access.IsStatic() || slices.ContainsFunc(access.Expressions(), mayVary) {
		return nil
	}
	if _, ok := access.Table.(*indexed); !ok {
		return nil
	}
	batched, err := n.WithChildren(ctx, &batching{wrapper{n.Left()}, access, n.ScopeLen}, n.Right())
	if err != nil {
		return nil
	}
	return batched
}

// mayVary reports whether evaluating an expression twice could be costly, or give different values.
func mayVary(e sql.Expression) bool {
	switch e.(type) {
	case *expression.GetField, *expression.Literal, *expression.Arithmetic, *expression.Alias:
		return slices.ContainsFunc(e.Children(), mayVary)
	default:
		return true
	}
}

func (n *batching) String() string { return n.show("BatchLookups(" + n.right.Name() + ")") }

func (n *batching) WithChildren(_ *sql.Context, children ...sql.Node) (sql.Node, error) {
	return &batching{wrapper{children[0]}, n.right, n.scope}, nil
}

func (n *batching) BuildRowIter(ctx *sql.Context, b sql.NodeExecBuilder, outer sql.Row) (sql.RowIter, error) {
	left, err := b.Build(ctx, n.child, outer)
	return &batches{batching: n, left: left, outer: outer, size: firstLookups}, err
}

type batches struct {
	*batching
	left  sql.RowIter
	outer sql.Row
	size  int
	readAhead
}

func (b *batches) Next(ctx *sql.Context) (sql.Row, error) {
	if len(b.pending) == 0 {
		b.fill(ctx, b.left, b.size)
		b.size = min(4*b.size, mostLookups)
		if err := b.fetch(ctx); err != nil {
			return nil, err
		}
	}
	return b.readAhead.Next(ctx)
}

// fetch is only a hint: a lookup that it has not foreseen reads for itself.
func (b *batches) fetch(ctx *sql.Context) error {
	t, ahead := b.right.Table.(*indexed), map[string][]sql.Row{}
	t.ahead = nil
	var path *sqltable.Path
	var keys []key.Range
	parts := len(b.right.Expressions())
	for _, left := range b.pending {
		r := left.row
		lookup, inRange, err := b.right.GetLookup(ctx, slices.Concat(b.outer, r[min(b.scope, len(r)):]))
		if err != nil || !inRange {
			continue
		}
		var ranges sql.MySQLRangeCollection
		path, ranges = pathOf(lookup)
		if seek := path.Seek(ctx, ranges); seek.Pinned == parts && !seek.Loose {
			keys, ahead[string(seek.Keys[0].From)] = append(keys, seek.Keys[0]), nil
		}
	}
	if len(ahead) < 2 {
		return nil
	}
	scan := backend.ScanOf(key.Union(keys), false)
	scan.Index = path.Entries
	found, err := t.scan(ctx, scan, nil)
	if err != nil {
		return err
	}
	defer found.close()
	for range aheadRows {
		r, err := found.Next(ctx)
		if errors.Is(err, io.EOF) {
			t.ahead = ahead
			break
		} else if err != nil {
			return err
		}
		prefix := string(path.Prefix(parts, found.cells))
		ahead[prefix] = append(ahead[prefix], r)
	}
	return nil
}

func (b *batches) Close(ctx *sql.Context) error {
	b.right.Table.(*indexed).ahead = nil
	return b.left.Close(ctx)
}
