package operators

import (
	"context"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostSlices bounds the nodes that share a join, since each has both sides scanned for it.
const mostSlices = 8

// repartition is the start of a pipeline whose rows come from a join of two large sides. The keys are divided by their hash into a slice
// for each node. That node gathers the rows of both sides that are in its slice, joins them, and runs the rest of the fragment. The
// slices are filtered out by the scans, so a row crosses the network at most once, and no node holds rows for another.
type repartition struct {
	node   *plan.Node
	slices int
	// filters are those of the joins above.
	filters keyFilters
}

// Slice names a part of a repartitioned join.
type Slice struct {
	Number int `cbor:"1,keyasint,omitempty"`
	Count  int `cbor:"2,keyasint"`
}

// sliceKey returns the columns of the build side and of the probing side that a join can be repartitioned by, if any.
func (j *hashJoin) sliceKey() (build, probe plan.ColumnID, ok bool) {
	for _, k := range j.keys {
		buildID, buildIsColumn := k.build.Position()
		if probeID, probeIsColumn := k.probe.Position(); buildIsColumn && probeIsColumn {
			return plan.ColumnID(buildID), plan.ColumnID(probeID), true
		}
	}
	return 0, 0, false
}

// slicesOf returns the number of nodes that can share a join. It is less than 2 if they can't.
func (x *execution) slicesOf(j *hashJoin) int {
	count := 0
	if !x.remote {
		count = min(x.storage.Nodes(), mostSlices)
	}
	if _, _, ok := j.sliceKey(); count < 2 || !ok {
		return 0
	}
	// Every node must get the same rows from each side, and without repeating much more than the scans.
	j.node.Walk(func(n *plan.Node) {
		switch n.Op.(type) {
		case *plan.Scan, *plan.Filter, *plan.Compute, *plan.Join, *plan.Union, *plan.Values:
		default:
			count = 0
		}
		plan.MapScalars(n.Op, func(s *plan.Scalar) *plan.Scalar {
			if s.Volatile() {
				count = 0
			}
			return s
		})
	})
	return count
}

// keep narrows rows to those in which v has a key of the slice. NULL is in the first slice. The hash is the same on every node.
func (s Slice) keep(v *vector.Vector, rows vector.Mask) {
	for w, word := range rows {
		var kept uint64
		for ; word != 0; word &= word - 1 {
			bit, hash := bits.TrailingZeros64(word), uint64(0)
			switch row := 64*w + bit; {
			case v.IsNull(row):
			case v.Type.Kind.Variable():
				hash = xxhash.Sum64(v.Bytes(row))
			default:
				hash = kernel.MixHash(1, v.Digest(row))
			}
			kept |= kernel.Bit(int(hash>>32*uint64(s.Count)>>32) == s.Number) << bit
		}
		rows[w] = kept
	}
}

// only returns the rows of in whose key, at a position, is in the slice. A key filter may have passed others.
func (s Slice) only(in batches, position int) batches {
	return apply(in, func(b *vector.Batch) (*vector.Batch, error) {
		live := vector.NewMask(b.Len)
		live.SetRange(0, b.Len)
		copy(live, b.Live)
		s.keep(&b.Columns[position], live)
		return &vector.Batch{Len: b.Len, Columns: b.Columns, Live: live}, nil
	})
}

// Slices returns the number of slices of a fragment that starts with a repartitioned join.
func (f *Fragment) Slices() int { return f.repartition.slices }

// RunSlice runs one slice of a fragment that [Storage.RunSlices] was given, and returns its partial result. tables finds a table at the
// snapshot of the query.
func (e *Engine) RunSlice(ctx context.Context, tables func(schema.TableID, schema.Generation) (Table, error), data []byte, s Slice) ([]schema.Column, vector.Stream, error) {
	q := &query{space: e.Space, slice: s}
	f, err := q.decodeFragment(ctx, data, func(id schema.TableID, generation schema.Generation) (*schema.Table, error) {
		t, err := tables(id, generation)
		if err != nil {
			return nil, err
		}
		q.tables = append(q.tables, &openTable{Table: t})
		return t.Schema(), nil
	})
	if err != nil {
		return nil, nil, err
	}
	if f.table != nil {
		f.Close()
		return nil, nil, codec.ErrMalformed
	}
	// The wrapper keeps the caller from taking it for a partial result of its own.
	return f.PartialColumns(), struct{ vector.Stream }{f.Partial(f.received.ctx, e.Space, streamSource(f.input))}, nil
}
