package operators

import (
	"cmp"
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/group"
	"github.com/kivi-engine/kivi/internal/kernel"
	"github.com/kivi-engine/kivi/internal/plan"
	"github.com/kivi-engine/kivi/internal/vector"
)

// sorter is a worker that collects rows into one sorted run. Under a LIMIT it is
// a top-N: it drops the rows that can't be among the first, and tightens the threshold.
type sorter struct {
	*projector
	ctx       context.Context
	threshold *threshold
	held      *vector.Batch
	picked    []int32
	// run is the sorted rows, once finish has run.
	run []*vector.Batch
}

func newSorter(ctx context.Context, q *plan.Plan, filter *expr.Expr, shared *threshold) *sorter {
	held := vector.NewBatch(numbered(expr.Types(q.Outputs)))
	return &sorter{projector: newProjector(q, filter), ctx: ctx, threshold: shared, held: held}
}

func (s *sorter) consume(b *vector.Batch) error {
	f, q := &s.frame, s.query
	if ok, err := s.load(b); !ok {
		return err
	}
	if q.Limit != plan.NoLimit {
		if err := s.threshold.narrow(f); err != nil || !kernel.Any(f.Rows) {
			return err
		}
	}
	outputs, err := s.outputs()
	if err != nil {
		return err
	}
	s.picked = kernel.Rows(s.picked, f.Rows)
	for i, v := range outputs {
		if s.held.Columns[i].Reserve(len(s.picked)); len(s.picked) == f.Len {
			s.held.Columns[i].AppendRange(v, 0, f.Len)
		} else {
			s.held.Columns[i].AppendRows(v, s.picked)
		}
	}
	s.held.Len += len(s.picked)
	if int64(s.held.Len)*2/3 >= q.Wanted() {
		return s.trim()
	}
	return group.CheckSize(s.held)
}

// order returns the rows of held that are wanted, from first to last.
func (s *sorter) order() ([]int32, error) {
	order, err := sortOrder(s.ctx, s.held, s.query.Order)
	return order[:min(int64(len(order)), s.query.Wanted())], err
}

// trim keeps only the rows that are wanted, the last of which any later row has to beat.
func (s *sorter) trim() error {
	order, err := s.order()
	if err != nil {
		return err
	}
	s.held = pick(s.held, order)
	s.threshold.tighten(s.held.Columns[s.query.Order[0].Output].Value(s.held.Len - 1))
	return nil
}

func (s *sorter) finish() error {
	order, err := s.order()
	for rows := range slices.Chunk(order, batchRows) {
		if err = cmp.Or(err, s.ctx.Err()); err != nil {
			break
		}
		s.run = append(s.run, pick(s.held, rows))
	}
	s.held = nil
	return err
}

// pick copies the listed rows of b.
func pick(b *vector.Batch, rows []int32) *vector.Batch {
	picked := &vector.Batch{Len: len(rows), Columns: make([]vector.Vector, len(b.Columns))}
	for i := range b.Columns {
		picked.Columns[i] = detach(&b.Columns[i], rows)
	}
	return picked
}
