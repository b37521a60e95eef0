package operators

import (
	"context"
	"runtime"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/window"
)

func (x *execution) window(n *plan.Node, op *plan.Window, filters keyFilters) (*pipeline, error) {
	columns := n.Inputs[0].Outputs.IDs()
	spec, position := window.Spec{Types: x.typesOf(columns)}, func(s *plan.Scalar) int {
		id, _ := s.Column()
		return slices.Index(columns, id)
	}
	for _, s := range op.Partition {
		spec.Partition = append(spec.Partition, position(s))
	}
	for _, o := range op.Order {
		spec.Order = append(spec.Order, window.Order{Position: position(o.Value), Descending: o.Descending, NullsFirst: o.NullsFirst})
	}
	results := slices.Clone(columns)
	if len(columns) == 0 {
		results = []plan.ColumnID{noColumn}
	}
	for _, c := range op.Calls {
		results, spec.Calls = append(results, c.ID), append(spec.Calls, c.Window(func(s *plan.Scalar) *expr.Expr {
			if _, isColumn := s.Column(); isColumn {
				return expr.Column(position(s), s.Type, s.String())
			}
			return s.Expr
		}))
	}
	in, err := x.open(n.Inputs[0], columns, demand{true, filters.assigned(nil, plan.ColumnsOf(op.Partition))})
	if err != nil {
		return nil, err
	}
	j := x.newJob(n)
	compute := x.profile.of(n).stage(func(ctx context.Context, in batches) batches { return job{ctx, j.Lease}.computeWindow(spec, in) })
	return x.streamPipeline(nil, compute(x.ctx, in), results, true), nil
}

// windowShareRows is about how many rows one core computes windows for at a time.
const windowShareRows = 1 << 14

// windowInput cuts sorted rows into shares of whole partitions.
type windowInput struct {
	partition []int
	in        batches
	// pending has the rows that have been read, and are in no share yet.
	pending []*vector.Batch
	ended   bool
}

// computeWindow computes the windows of several partitions at once, on all cores, for as long as the partitions are small enough for that.
func (j job) computeWindow(spec window.Spec, in batches) batches {
	workers := runtime.GOMAXPROCS(0)
	if len(spec.Partition) == 0 || workers == 1 {
		return window.Compute(j.ctx, j.Lease, spec, in)
	}
	input, grant, parallel := &windowInput{partition: spec.Partition, in: in}, j.Grant(), true
	// This allows a string for each call. Results can be far longer, as when they repeat one long string, and those wait until they are read.
	resultBytes := func(b *vector.Batch) int64 { return decodedBytes(b) * int64(1+len(spec.Calls)) }
	return then(releasing(grant, concat(func() batches {
		var shares [][]*vector.Batch
		var bytes int64
		fits := func(b *vector.Batch) bool {
			bytes += decodedBytes(b) + resultBytes(b)
			return bytes <= j.Space().Budget()/4 && grant.Grow(bytes)
		}
		for parallel && len(shares) < 2*workers {
			share, err := input.next(fits)
			if err != nil {
				return failure(err)
			}
			if parallel = share != nil; parallel {
				shares = append(shares, share)
			}
		}
		if shares == nil {
			return nil
		}
		results := make([]batches, len(shares))
		err := wait.Parallel(j.ctx, len(shares), func(i int) (err error) {
			var allowed int64
			for _, b := range shares[i] {
				allowed += resultBytes(b)
			}
			results[i], err = readAhead(window.Compute(j.ctx, j.Lease, spec, replay(shares[i])), allowed)
			return err
		})
		if err != nil {
			return failure(err)
		}
		return inTurn(results)
	})), func() batches { return window.Compute(j.ctx, j.Lease, spec, input.rest()) })
}

// readAhead returns the batches of in. It computes them at once until they pass so many bytes, and the rest when they are asked for.
func readAhead(in batches, bytes int64) (batches, error) {
	var ready []*vector.Batch
	for bytes >= 0 {
		b, err := in()
		if b == nil || err != nil {
			return replay(ready), err
		}
		ready, bytes = append(ready, b), bytes-int64(b.Size())
	}
	return inTurn([]batches{replay(ready), in}), nil
}

// next returns the next share. It returns nil at the end of the input, or once a batch does not fit.
func (w *windowInput) next(fits func(*vector.Batch) bool) ([]*vector.Batch, error) {
	for rows := 0; ; {
		b, err := w.in()
		if w.ended = b == nil; w.ended || err != nil {
			return nil, err
		}
		if b.Rows() == 0 {
			continue
		}
		if w.pending, rows = append(w.pending, b), rows+b.Rows(); !fits(b) {
			return nil, nil
		}
		if rows < windowShareRows {
			continue
		}
		if count := w.beforeLastPartition(b); count > 0 {
			share, head := w.pending, b.Head(count)
			tail := &vector.Batch{Len: b.Len, Columns: b.Columns, Live: vector.NewMask(b.Len)}
			for _, row := range b.LiveRows(nil)[count:] {
				tail.Live.Set(int(row))
			}
			share[len(share)-1], w.pending = head, []*vector.Batch{tail}
			return share, nil
		}
	}
}

// beforeLastPartition counts the rows of b that are not in the partition of its last row.
func (w *windowInput) beforeLastPartition(b *vector.Batch) int {
	rows := b.LiveRows(nil)
	return sort.Search(len(rows), func(i int) bool {
		return !slices.ContainsFunc(w.partition, func(c int) bool {
			return !vector.Same(&b.Columns[c], int(rows[i]), &b.Columns[c], int(rows[len(rows)-1]))
		})
	})
}

// rest returns the rows that are in no share.
func (w *windowInput) rest() batches {
	return then(replay(w.pending), func() batches {
		if w.ended {
			return nil
		}
		return w.in
	})
}
