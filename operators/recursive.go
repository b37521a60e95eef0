package operators

import (
	"maps"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// recursion runs a Recursive, one step as its rows are asked for, so that a LIMIT can end one that has no end of its own.
type recursion struct {
	*execution
	node  *plan.Node
	op    *plan.Recursive
	types []value.Type
	// last has the rows of the step before, which are the work table, and current those of this step.
	last, current *spool
	// step runs the current step.
	step *execution
	// With DISTINCT, all has every row so far. seen has them too, until it outgrows its memory and becomes nil.
	all  *spool
	seen *rowSet
}

func (x *execution) recurse(n *plan.Node, op *plan.Recursive) batches {
	r := &recursion{execution: x, node: n, op: op, types: x.typesOf(op.Columns)}
	if op.Distinct {
		j := x.newJob(n)
		r.all, r.seen = j.newSpool(r.types), j.newRowSet(r.types)
	}
	x.closers = append(x.closers, r.close)
	return concat(r.next)
}

func (r *recursion) close() {
	if r.step != nil {
		r.step.close()
	}
	for _, s := range []*spool{r.last, r.current} {
		if s != nil {
			s.Close()
		}
	}
}

// next returns the rows of the next step, or nil if the last one had none.
func (r *recursion) next() batches {
	input, done := 0, r.current
	if r.current = nil; done != nil {
		input = 1
		if err := done.finish(); err != nil {
			r.current = done
			return failure(err)
		}
	}
	r.close()
	if r.last = done; done != nil && done.rows == 0 {
		return nil
	}
	r.current = job{r.ctx, r.space.Lease(r.ctx)}.newSpool(r.types)
	r.step = &execution{query: r.query, ctx: r.ctx, root: r.root, work: map[plan.ColumnID]*spool{}}
	maps.Copy(r.step.work, r.work)
	r.step.work[r.op.ID] = r.last
	rows := r.step.later(r.node.Inputs[input], r.op.From[input], demand{ordered: true})
	if r.op.Distinct {
		rows = apply(r.onlyNew(rows), func(b *vector.Batch) (*vector.Batch, error) { return b, r.all.add(b) })
	}
	return apply(rows, func(b *vector.Batch) (*vector.Batch, error) { return b, r.current.add(b) })
}

// onlyNew drops the rows that have come before. Once they don't fit in memory, each step compares its rows with all of them on disk.
func (r *recursion) onlyNew(rows batches) batches {
	onDisk := func() batches {
		if err := r.all.finish(); err != nil {
			return failure(err)
		}
		j := r.step.newJob(r.node)
		given, rest := numberRows(r.all.replay(), len(r.types), 0), numberRows(rows, len(r.types), 1)
		return apply(j.firstOfEach(r.types, then(given, func() batches { return rest })), func(b *vector.Batch) (*vector.Batch, error) {
			return &vector.Batch{Len: b.Len, Columns: b.Columns[:len(r.types)], Live: b.Live}, nil
		})
	}
	if r.seen == nil {
		return onDisk()
	}
	return then(r.seen.whileItFits(rows), func() batches {
		if !r.seen.outgrown {
			return nil
		}
		r.seen.forget()
		r.seen = nil
		return onDisk()
	})
}
