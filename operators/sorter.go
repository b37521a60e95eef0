package operators

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// sortingBytes is the memory that a row takes during a sort: two entries, and its place in the order.
const sortingBytes = 2*16 + 4

// sorter is a worker that collects rows into sorted runs: one on disk whenever its memory is full, and a last one in memory. Under a LIMIT
// it is a top-N: it drops the rows that cannot be among the first, and tightens the threshold.
//
// Under DISTINCT no run has a row twice, so a run can still be cut at the limit.
type sorter struct {
	*projector
	threshold *threshold
	runs      *runs
	grant     *tempfile.Grant
	held      *vector.Batch
	picked    []int32
}

func newSorter(q *plan.Plan, filter *expr.Expr, shared *threshold, runs *runs) *sorter {
	return &sorter{
		projector: runs.newProjector(q, filter), threshold: shared,
		runs: runs, grant: runs.Grant(), held: vector.NewBatch(numbered(runs.types)),
	}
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
	s.picked = kernel.Rows(s.picked, f.Rows, f.Rows.Count())
	// A small dictionary-encoded batch can expand to a great many bytes, so it is added in parts.
	for rows := s.picked; len(rows) > 0 && err == nil; {
		count, _ := tempfile.Fit(outputs, rows, batchBytes)
		err, rows = s.add(outputs, rows[:count]), rows[count:]
	}
	if err == nil && s.seen != nil && !s.seen.fits() {
		s.seen.forget()
		err = s.spill()
	}
	return err
}

// add copies some rows, which are listed in rising order.
func (s *sorter) add(outputs []*vector.Vector, rows []int32) error {
	from, to := int(rows[0]), int(rows[len(rows)-1])+1
	for i, v := range outputs {
		if s.held.Columns[i].Reserve(len(rows)); len(rows) == to-from {
			s.held.Columns[i].AppendRange(v, from, to)
		} else {
			s.held.Columns[i].AppendRows(v, rows)
		}
	}
	if s.held.Len += len(rows); int64(s.held.Len)*2/3 >= s.query.Wanted() {
		order, err := s.order()
		if err != nil {
			return err
		}
		s.held = pick(s.held, order)
	}
	// Reserve twice the size, since vectors grow by doubling, and the last run is a copy.
	if s.grant.Grow(2*int64(s.held.Size()) + sortingBytes*int64(s.held.Len)) {
		return nil
	}
	return s.spill()
}

// order returns the held rows that a LIMIT can need, in sorted order. If there are enough, the last one becomes the threshold.
func (s *sorter) order() ([]int32, error) {
	order, err := sortOrder(s.runs.ctx, s.held, s.query.Order)
	if wanted := s.query.Wanted(); err == nil && int64(len(order)) >= wanted {
		order = order[:wanted]
		s.threshold.tighten(s.held.Columns[s.query.Order[0].Output].Value(int(order[wanted-1])))
	}
	return order, err
}

func (s *sorter) spill() error {
	order, err := s.order()
	if err != nil || len(order) == 0 {
		return err
	}
	run, err := s.runs.create()
	if err != nil {
		return err
	}
	if err := run.Add(s.held.Vectors(), order); err != nil {
		return err
	}
	s.held = vector.NewBatch(numbered(s.runs.types))
	s.grant.Set(0)
	return run.Finish()
}

func (s *sorter) finish() error {
	if s.seen != nil {
		s.seen.forget()
	}
	order, err := s.order()
	var run []*vector.Batch
	var bytes int64
	for columns := s.held.Vectors(); len(order) > 0 && err == nil; err = s.runs.ctx.Err() {
		count, size := tempfile.Fit(columns, order[:min(len(order), batchRows)], batchBytes)
		run, order, bytes = append(run, pick(s.held, order[:count])), order[count:], bytes+int64(size)
	}
	s.held = nil
	s.frame.Release()
	s.grant.Set(bytes)
	s.runs.hold(run, s.grant)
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
