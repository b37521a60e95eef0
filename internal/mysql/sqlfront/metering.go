//go:build gms_pure_go

package sqlfront

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/transform"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// This file shows the memory guard what the engine allocates outside of functions.

// metered is an operand whose consumer allocates memory in proportion to its value.
type metered struct {
	sql.Expression
	// need returns the bytes for a value of a size.
	need func(size int) int
}

func (m *metered) Children() []sql.Expression { return []sql.Expression{m.Expression} }

func (m *metered) WithChildren(_ *sql.Context, children ...sql.Expression) (sql.Expression, error) {
	return &metered{children[0], m.need}, nil
}

func (m *metered) CollationCoercibility(ctx *sql.Context) (sql.CollationID, byte) {
	return sql.GetCoercibility(ctx, m.Expression)
}

func (m *metered) Eval(ctx *sql.Context, row sql.Row) (any, error) {
	x, err := m.Expression.Eval(ctx, row)
	if err != nil {
		return nil, err
	}
	return x, checkMemory(ctx, m.need(textBytes(x)))
}

// matchedFunction marks an operand of LIKE, REGEXP or CONVERT … USING, which take memory for each character. It does not show in plans.
const matchedFunction = "kivi_matched"

func newMatched(_ *sql.Context, e sql.Expression) sql.Expression {
	return &metered{e, func(size int) int { return size * bytesPerMatchedByte }}
}

// meterMatches marks the operands that may be large. Short constants stay, since the planner looks for them.
func meterMatches(parsed ast.Statement) {
	mark := func(operand *ast.Expr) {
		if constant, ok := (*operand).(*ast.SQLVal); !ok || len(constant.Val)*bytesPerMatchedByte > largeBytes {
			*operand = &ast.FuncExpr{Name: ast.NewColIdent(matchedFunction), Exprs: ast.SelectExprs{&ast.AliasedExpr{Expr: *operand}}}
		}
	}
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		if conversion, ok := node.(*ast.ConvertUsingExpr); ok {
			mark(&conversion.Expr)
		}
		if comparison, ok := node.(*ast.ComparisonExpr); ok {
			switch comparison.Operator {
			case ast.RegexpStr, ast.NotRegexpStr:
				mark(&comparison.Left)
				mark(&comparison.Right)
			case ast.LikeStr, ast.NotLikeStr:
				mark(&comparison.Right)
			}
		}
		return true, nil
	}, parsed)
}

// meterAggregates returns a node whose aggregates check that there is memory for the text that they will become, or nil if no aggregate
// gathers its values. The values may all share one string, so the heap does not show their size.
func (s *Session) meterAggregates(ctx *sql.Context, n sql.Node) (none sql.Node, _ error) {
	changed, same, err := transform.OneNodeExpressions(ctx, n, func(ctx *sql.Context, e sql.Expression) (sql.Expression, transform.TreeIdentity, error) {
		switch e.(type) {
		case *aggregation.JsonArray, *aggregation.JSONObjectAgg:
		case *aggregation.GroupConcat:
			limit, _ := s.GetSessionVariable(ctx, "group_concat_max_len")
			if bytes, _ := limit.(uint64); bytes <= MaxPacketBytes {
				return e, transform.SameTree, nil
			}
		default:
			return e, transform.SameTree, nil
		}
		total, checked := 0, 0
		need := func(size int) int {
			if total += size + s.statement.separatorBytes; total < checked+largeBytes {
				return 0
			}
			checked = total
			return 3 * total
		}
		operands := slices.Clone(e.Children())
		for i, operand := range operands {
			operands[i] = &metered{operand, need}
		}
		e, err := e.WithChildren(ctx, operands...)
		return e, transform.NewTree, err
	})
	if same {
		return none, err
	}
	return changed, err
}

// interruptible ends with its statement, which the engine's iterators over rows in memory do not.
type interruptible struct{ sql.RowIter }

func (i interruptible) Next(ctx *sql.Context) (sql.Row, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return i.RowIter.Next(ctx)
}

const (
	// batchRows is how many rows the engine sends at once. It would run nine batches ahead of the client.
	batchRows = 128
	// aheadBytes is how much may wait to be sent before another batch is begun.
	aheadBytes = 16 << 20
)

// resultRows is the rows for the client. It keeps the engine from running far ahead of the client.
type resultRows struct {
	sql.RowIter
	// produced and sent count rows, and ahead is the size of the rows produced since the two were last equal.
	produced, ahead int
	sent            atomic.Int64
	// batch is the size of the rows of the current batch, and heap the live heap before the first.
	batch, heap int64
}

// Sent is told of each part of a result that has gone to the client.
func (s *Session) Sent(rows int) {
	if r := s.statement.result; r != nil {
		r.sent.Add(int64(rows))
	}
}

func (r *resultRows) Next(ctx *sql.Context) (sql.Row, error) {
	guard := &sessionOf(ctx).front.memory
	if r.produced == 0 {
		r.heap = guard.live.Load()
	}
	if r.produced%batchRows == 0 {
		if r.ahead > aheadBytes {
			r.awaitClient(ctx)
		}
		r.batch = 0
	}
	row, err := r.RowIter.Next(ctx)
	if err != nil {
		return nil, err
	}
	size := rowBytes(row)
	r.produced, r.ahead, r.batch = r.produced+1, r.ahead+size, r.batch+int64(size)
	// The engine copies a whole batch in another goroutine, so the heap would show that too late.
	if ceiling := guard.ceiling.Load(); ceiling > 0 && r.batch > aheadBytes && r.heap+r.batch+int64(size) > ceiling {
		// The figure may be from before other statements had ended.
		if err := guard.checkMemory(int(r.batch) + size); err != nil {
			return nil, err
		}
		r.heap = heapBytes(usedHeap)
	}
	return row, nil
}

// awaitClient gives up if nothing at all is sent, since the planner also runs some subqueries for itself.
func (r *resultRows) awaitClient(ctx *sql.Context) {
	const firstSendTimeout = 10 * time.Second
	for start := time.Now(); ctx.Err() == nil; time.Sleep(time.Millisecond) {
		if sent := r.sent.Load(); sent == int64(r.produced) || sent == 0 && time.Since(start) > firstSendTimeout {
			break
		}
	}
	r.ahead = 0
}
