package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// sortingBytes is the memory that a row takes during a sort: two entries, and its place in the order.
const sortingBytes = 2*16 + 4

// sorter is a worker that collects rows, and makes a sorted run of them whenever they outgrow the CPU's cache or its memory. The last rows
// of all workers are sorted together. Under a LIMIT it is a top-N: it drops the rows that cannot be among the first, and tightens the
// threshold.
//
// Under DISTINCT no run has a row twice, so a run can still be cut at the limit.
type sorter struct {
	*projector
	threshold *threshold
	runs      *runs
	grant     *tempfile.Grant
	held      *vector.Batch
	// mostHeld is the size that held has had, for which it keeps the memory.
	mostHeld volume
	picked   []int32
}

func newSorter(o *output, in layout, shared *threshold, runs *runs) *sorter {
	return &sorter{
		projector: runs.newProjector(o, in), threshold: shared,
		runs: runs, grant: runs.Grant(), held: vector.NewBatch(numbered(runs.types)),
	}
}

func (s *sorter) consume(b *vector.Batch) error {
	f := &s.frame
	if f.Load(b); s.output.limit != plan.NoLimit {
		if err := s.threshold.narrow(f); err != nil || !kernel.Any(f.Rows) {
			return err
		}
	}
	outputs, err := s.outputs(s.output.exprs)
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
		if s.held.Columns[i].Grow(len(rows), min(len(v.Data), batchBytes)); len(rows) == to-from {
			s.held.Columns[i].AppendRange(v, from, to)
		} else {
			s.held.Columns[i].AppendRows(v, rows)
		}
	}
	if s.held.Len += len(rows); int64(s.held.Len)/2 >= s.output.wanted() {
		if err := s.trim(); err != nil {
			return err
		}
	}
	size := volume{s.held.Len, s.held.Size()}
	s.mostHeld = volume{max(s.mostHeld.rows, size.rows), max(s.mostHeld.bytes, size.bytes)}
	// Reserve twice the size, since vectors grow by doubling, and the last rows are copied.
	switch {
	case !s.grant.Grow(2*int64(s.mostHeld.bytes) + sortingBytes*int64(s.mostHeld.rows)):
		return s.spill()
	case s.output.limit == plan.NoLimit && size.exceeds(s.runs.runVolume()):
		return s.endRun(s.runs.keep)
	}
	return nil
}

// trim drops the held rows that a LIMIT can't need.
func (s *sorter) trim() error {
	order, err := s.order(int(s.output.wanted() - 1))
	if err == nil {
		// The rows are copied in the order in which they lie.
		kept := vector.NewMask(s.held.Len)
		for _, row := range order {
			kept.Set(int(row))
		}
		all := s.held
		s.held = pick(all, kept.AppendRows(order[:0]))
		s.mostHeld = volume{}
		all.Recycle()
	}
	return err
}

// order returns the held rows that a LIMIT can need, sorted from some position on. If there are enough, the last one becomes the threshold.
func (s *sorter) order(from int) ([]int32, error) {
	order, err := sortOrder(s.runs.ctx, s.held, s.output.order, from, s.output.wanted())
	if err == nil && int64(len(order)) == s.output.wanted() {
		s.threshold.tighten(s.held, int(order[len(order)-1]))
	}
	return order, err
}

// endRun passes the held rows and their order to take, and empties them.
func (s *sorter) endRun(take func(*vector.Batch, []int32) error) error {
	order, err := s.order(0)
	if err == nil && len(order) > 0 {
		err = take(s.held, order)
	}
	rawbytes.Give(order)
	s.held.Reset()
	return err
}

// spill writes the held rows to disk, and gives up their memory.
func (s *sorter) spill() error {
	err := s.endRun(s.runs.write)
	s.held.Recycle()
	s.mostHeld = volume{}
	s.grant.Set(0)
	return err
}

func (s *sorter) finish() error {
	if s.seen != nil {
		s.seen.forget()
	}
	s.frame.Release()
	s.runs.holdUnsorted(s.held, s.grant)
	s.held = nil
	return s.runs.ctx.Err()
}

// newFullSorter returns a sorter with runs of its own, which keeps every row of some expressions of the positions in a batch.
func (j job) newFullSorter(exprs []*expr.Expr, order []sortKey) *sorter {
	o := &output{exprs: exprs, width: len(exprs), order: order, limit: plan.NoLimit}
	return newSorter(o, nil, nil, j.newRuns(order, o.partialTypes()))
}

// sortAll computes some expressions of the positions in a batch, and sorts the results on the caller's goroutine.
func (j job) sortAll(in batches, exprs []*expr.Expr, order []sortKey) batches {
	s := j.newFullSorter(exprs, order)
	err := drain(j.ctx, in, s.consume)
	if err == nil {
		err = s.finish()
	}
	if err != nil {
		return failure(err)
	}
	return s.runs.merge()
}

// Sort returns the rows of a stream in the order of some of its columns, with NULL first. It takes over the stream, whose batches have
// the given types, and spills to space what does not fit its memory.
func Sort(ctx context.Context, space *tempfile.Space, in vector.Stream, types []value.Type, by []int) vector.Stream {
	exprs, order := make([]*expr.Expr, len(types)), make([]sortKey, len(by))
	for i, c := range numbered(types) {
		exprs[i] = expr.Column(i, c.Type, c.Name)
	}
	for i, position := range by {
		order[i] = sortKey{Output: position, NullsFirst: true}
	}
	j := job{ctx, space.Lease(ctx)}
	release := func() {
		in.Close()
		j.Close()
	}
	return newStream(ctx, release, func() batches { return splitWide(j.sortAll(in.Next, exprs, order)) })
}
