package stack

import (
	"math"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/vector"
)

// morsel is a span of the tree, and for some of its keys the version that the snapshot sees in the caches.
type morsel struct {
	view *row.View
	span btree.Span
	// only narrows the span's keys. It is not empty.
	only     key.Ranges
	snapshot mvcc.Timestamp
	reverse  bool
	newer    []mvcc.Version
	hidden   mvcc.Stretches
	// whole says that the morsel is its leaf, no more and no less.
	whole bool
}

// resolved is a morsel's rows, once each key has one winner.
type resolved struct {
	// leaf has no live row outside from and to.
	leaf     *vector.Batch
	from, to int
	// newer's row i goes before the leaf's row places[i].
	newer  *vector.Batch
	places []int
}

func (m *morsel) resolve(columns []int) (r resolved, err error) {
	leaf, err := m.span.Leaf()
	if err != nil {
		return r, err
	}
	if r.from, r.to = leaf.Rows(m.span.Range.Intersect(m.only.Hull())); r.from < r.to {
		r.leaf = &vector.Batch{Len: leaf.Len, Columns: m.view.Vectors(leaf.Columns, leaf.Len), Live: leaf.Visible(r.from, r.to, m.snapshot)}
		m.narrow(r.leaf, leaf)
	}
	rows := make([][]byte, 0, len(m.newer))
	for _, v := range m.newer {
		place, stored := leaf.Seek(v.Key)
		if stored {
			if seen, ok := leaf.VersionAt(place, m.snapshot); ok && leaf.Commit(seen) >= v.Commit {
				continue
			} else if ok {
				mask(r.leaf).Clear(seen)
			}
		}
		if !v.Deleted() {
			rows, r.places = append(rows, v.Row), append(r.places, place)
		}
	}
	if len(rows) > 0 {
		r.newer = m.batchOf(rows, columns)
	}
	return r, nil
}

// narrow leaves out the rows between the ranges, and those that are erased.
func (m *morsel) narrow(b *vector.Batch, leaf *btree.Leaf) {
	if len(m.only) > 1 {
		wanted := vector.NewMask(b.Len)
		for _, r := range m.only {
			wanted.SetRange(leaf.Rows(r))
		}
		for w := range mask(b) {
			b.Live[w] &= wanted[w]
		}
	}
	if len(m.hidden) > 0 {
		leaf.Hide(mask(b), m.hidden)
	}
}

// mask returns the live rows of b, to be changed.
func mask(b *vector.Batch) vector.Mask {
	if b.Live == nil {
		b.Live = vector.NewMask(b.Len)
		b.Live.SetRange(0, b.Len)
	}
	return b.Live
}

func (m *morsel) batchOf(rows [][]byte, columns []int) *vector.Batch {
	b := vector.NewBatch(m.view.Columns)
	b.Len = len(rows)
	for _, c := range columns {
		v, place := &b.Columns[c], m.view.Columns[c].Place()
		if v.Len > 0 {
			// It was listed twice.
			continue
		}
		if v.Reserve(len(rows)); v.Type.Kind.Variable() {
			size := 0
			for _, data := range rows {
				size += len(m.view.Stored.Value(data, place).Data)
			}
			v.Data = make([]byte, 0, size)
		}
		for _, data := range rows {
			v.Append(m.view.Stored.Value(data, place))
		}
	}
	return b
}

// Read implements vector.Morsel.
func (m *morsel) Read(columns []int) (leaf, newer *vector.Batch, err error) {
	if rows, known := m.span.Count(m.snapshot); known && m.whole && len(columns) == 0 {
		return &vector.Batch{Len: rows, Columns: make([]vector.Vector, len(m.view.Columns))}, nil, nil
	}
	r, err := m.resolve(columns)
	return r.leaf, r.newer, err
}

// ReadOrdered implements vector.Morsel.
func (m *morsel) ReadOrdered(columns []int) (*vector.Batch, error) {
	return m.ordered(columns, math.MaxInt)
}

// ordered returns the first rows in key order or in reverse, or nil.
func (m *morsel) ordered(columns []int, limit int) (*vector.Batch, error) {
	r, err := m.resolve(columns)
	switch {
	case err != nil || r.leaf == nil && r.newer == nil:
		return nil, err
	case !m.reverse && r.newer == nil:
		return r.leaf.Head(limit), nil
	case !m.reverse && r.leaf == nil:
		return r.newer.Head(limit), nil
	}
	out := vector.NewBatch(m.view.Columns)
	var source *vector.Batch
	var run []int32
	endRun := func() {
		for _, c := range columns {
			if out.Columns[c].Len == out.Len && len(run) > 0 {
				out.Columns[c].AppendRows(&source.Columns[c], run)
			}
		}
		out.Len, run = out.Len+len(run), run[:0]
	}
	r.interleave(m.reverse, func(from *vector.Batch, i int) bool {
		if from != source {
			endRun()
		}
		source, run = from, append(run, int32(i))
		return out.Len+len(run) < limit
	})
	endRun()
	return out, nil
}

// interleave visits the live rows in order, until visit returns false.
func (r *resolved) interleave(reverse bool, visit func(from *vector.Batch, i int) bool) {
	i, n, step := r.from, 0, 1
	if reverse {
		i, n, step = r.to-1, len(r.places)-1, -1
	}
	for more := true; more; {
		inLeaf, inNewer := i >= r.from && i < r.to, n >= 0 && n < len(r.places)
		switch {
		case inNewer && (!inLeaf || r.places[n] <= i != reverse):
			more, n = visit(r.newer, n), n+step
		case inLeaf:
			more, i = r.leaf.Live != nil && !r.leaf.Live.Has(i) || visit(r.leaf, i), i+step
		default:
			more = false
		}
	}
}
