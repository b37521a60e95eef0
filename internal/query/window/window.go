// Package window computes window functions over rows that are sorted by partition and order.
//
// [Compute] numbers the rows from 0, and cuts them into pages without regard to partitions, so that small partitions cost nothing each. A
// page waits in a buffer, which may spill it to disk, until every partition that it meets has ended. Each call then adds a column to it.
//
// A page also has hidden columns whose values never fall, such as the number of each row's peer group. The edges of frames are found by
// searching those, starting from the answer for the previous row. An aggregate of a frame is put together from segment trees ("Efficient
// Processing of Window Functions in Analytical SQL Queries", Leis, Kundhikanjana, Kemper and Neumann), or else computed from its rows.
package window

import (
	"cmp"
	"context"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

var (
	intType      = value.Type{Kind: value.Int64}
	floatType    = value.Type{Kind: value.Float64}
	intervalType = value.Type{Kind: value.Interval}
)

// Spec says what to compute over rows that share one partitioning and one order.
type Spec struct {
	// Types describes the columns of the input.
	Types []value.Type
	// Partition has positions of columns.
	Partition []int
	Order     []Order
	Calls     []Call
}

// Order is a column by which the rows of a partition are sorted.
type Order struct {
	Position               int
	Descending, NullsFirst bool
}

// Call is a call of a window function or an aggregate. Its expressions are constants, or columns of the input.
type Call struct {
	// Name is in lower case.
	Name                  string
	Args                  []*expr.Expr
	Distinct, IgnoreNulls bool
	// Filter is a condition, or nil.
	Filter *expr.Expr
	Frame  Frame
}

// evaluator computes a call for one page after another.
type evaluator func(b *block) (vector.Vector, error)

// computation is the state of one call of Compute.
type computation struct {
	*reader
	evaluators []evaluator
	block      block
}

// Compute returns the rows of in, in the same order, with a column for each call after theirs. Both functions return batches that never
// become invalid, and then nil.
func Compute(ctx context.Context, lease *tempfile.Lease, s Spec, in func() (*vector.Batch, error)) func() (*vector.Batch, error) {
	c := &computation{reader: newReader(ctx, lease, s, in)}
	c.block = block{reader: c.reader}
	err, ended := c.prepare(), false
	return func() (b *vector.Batch, _ error) {
		if ended {
			return nil, err
		}
		if err == nil {
			b, err = c.next()
		}
		if ended = b == nil; ended {
			c.close()
		}
		return b, err
	}
}

func (c *computation) prepare() error {
	var order []value.Type
	for _, term := range c.spec.Order {
		order = append(order, c.spec.Types[term.Position])
	}
	for _, call := range c.spec.Calls {
		if _, err := Resolve(call, order); err != nil {
			return err
		}
		start := startAggregate
		if f := byName[call.Name]; f != nil {
			start = f.start
		}
		e, err := start(c.reader, call)
		if err != nil {
			return err
		}
		c.evaluators = append(c.evaluators, e)
	}
	return nil
}

func (c *computation) next() (*vector.Batch, error) {
	b := &c.block
	if more, err := b.advance(); !more {
		return nil, err
	}
	inputs := b.batch.Columns[:len(c.spec.Types)]
	out := &vector.Batch{Len: b.batch.Len, Columns: append(make([]vector.Vector, 0, len(inputs)+len(c.evaluators)), inputs...)}
	for _, e := range c.evaluators {
		v, err := e(b)
		if err = cmp.Or(c.err, err, wait.Yield(c.ctx)); err != nil {
			return nil, err
		}
		out.Columns = append(out.Columns, v)
	}
	return out, nil
}
