package partition

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// lookAhead is how many versions ahead a key is prefetched.
const lookAhead = 8

// morsel is the unit of a range read: a span of the tree, which has at most one leaf, and the versions that lie on top of it.
type morsel struct {
	view *row.View
	// selection is the source's, and is set only if that has a fallback.
	selection *Selection
	span      btree.Span
	// keys is the wanted part of the span. If only has several ranges, the keys between them are not wanted either.
	keys     key.Range
	only     key.Ranges
	snapshot mvcc.Timestamp
	reverse  bool
	// newer has, for some keys, the version that the snapshot sees above the tree.
	newer  []mvcc.Version
	hidden mvcc.RangeTombstones
	// whole says that the morsel is its leaf, no more and no less.
	whole bool
	// knownDead says that the partition has no row here, and fetched that the rows have come from another copy.
	knownDead, fetched bool
	// tombstones counts the dead versions on top of the tree, and leadingDead those in it that an ordered read passes before its first row.
	tombstones, leadingDead int
	// rows has the rows of newer that are not deletes and have won against the leaf.
	rows [][]byte
	// liveBuffer is memory for the mask of the leaf's live rows. Only Read keeps it for the next morsel.
	liveBuffer vector.Mask
}

// resolve picks the winning version of each key. It may leave out the rows after a limit, and fills in places only if ordered.
func (m *morsel) resolve(columns []int, ordered bool, limit int) (r resolved, err error) {
	leaf, err := m.leaf(columns)
	if err != nil {
		if err = m.replaceLeaf(err); err != nil {
			return r, err
		}
		leaf = new(btree.Leaf)
	}
	if r.to = leaf.Len; !m.whole {
		r.from, r.to = m.bounds(leaf)
	}
	// Each newer version takes at most one row away.
	cut := r.to-r.from-len(m.newer) > limit && !m.reverse && len(m.only) <= 1 && len(m.hidden) == 0 && leaf.AllVisible(m.snapshot)
	if cut {
		r.to = r.from + limit + len(m.newer)
	}
	if limit < math.MaxInt && !m.reverse {
		leaf.PrefetchRows(r.from, r.to)
	}
	if r.from < r.to {
		r.leaf = &vector.Batch{Len: leaf.Len, Columns: m.view.Vectors(leaf.Columns, leaf.Len), Live: leaf.VisibleIn(m.liveBuffer, r.from, r.to, m.snapshot)}
		if m.narrow(r.leaf, leaf); ordered {
			m.leadingDead = r.trim(m.reverse)
		}
	}
	if len(m.newer) == 0 {
		return r, nil
	}
	if m.rows = slices.Grow(m.rows[:0], len(m.newer)); ordered {
		r.places = make([]int, 0, len(m.newer))
	}
	place, seeker := 0, btree.Seeker{Leaf: leaf}
	for i, v := range m.newer {
		// The versions lie all over the write cache.
		if ahead := i + lookAhead; ahead < len(m.newer) && len(m.newer[ahead].Key) > 0 {
			rawbytes.PrefetchRecord(&m.newer[ahead].Key[0])
		}
		// Appended rows all lie past the leaf's end.
		stored := false
		if place < leaf.Len {
			place, stored = seeker.Seek(v.Key)
		}
		if cut && place >= r.to {
			break
		}
		if stored {
			if seen, ok := leaf.VersionAt(place, m.snapshot); ok && m.span.Newest() >= v.Commit && leaf.Commit(seen) >= v.Commit {
				continue
			} else if ok {
				m.mask(r.leaf).Clear(seen)
			}
		}
		if v.Deleted() {
			continue
		}
		if m.rows = append(m.rows, v.Row); ordered {
			r.places = append(r.places, place)
		}
	}
	return r, nil
}

// allDeleted reports whether tombstones on top of the tree leave the morsel without a row. It looks only if there are some, and no other
// versions. After an error, the morsel's reader gets that again.
func (m *morsel) allDeleted() bool {
	if m.tombstones == 0 || m.tombstones < len(m.newer) || m.span.Rows() > 2*int64(m.tombstones) && m.keys.Covers(m.span.Bounds) {
		return false
	}
	r, err := m.resolve(nil, false, math.MaxInt)
	return err == nil && len(m.rows) == 0 && (r.leaf == nil || r.leaf.NextLive(0) < 0)
}

// leaf returns the leaf with at least some columns, and at least the morsel's keys.
func (m *morsel) leaf(columns []int) (*btree.Leaf, error) {
	var places []int
	if len(columns) < len(m.view.Columns) {
		if places = appendPlaces(make([]int, 0, 32), m.view, columns); !m.whole {
			places = append(places, m.view.Stored.Key...)
		}
	}
	if len(m.only) <= 1 && !m.whole && !m.keys.Covers(m.span.Bounds) {
		return m.span.LeafIn(m.keys, places)
	}
	return m.span.LeafWith(places)
}

func appendPlaces(places []int, view *row.View, columns []int) []int {
	for _, c := range columns {
		places = append(places, view.Columns[c].Place())
	}
	return places
}

// bounds returns the rows of the leaf that lie within the morsel's keys.
func (m *morsel) bounds(leaf *btree.Leaf) (from, to int) {
	keys := m.keys
	if len(keys.To) > 0 && bytes.Equal(keys.To, m.span.Bounds.To) {
		keys.To = nil
	}
	leaf.Prefetch(keys.From)
	return leaf.Rows(keys)
}

// narrow leaves out the rows between the ranges, and those that a range tombstone hides.
func (m *morsel) narrow(b *vector.Batch, leaf *btree.Leaf) {
	if len(m.only) > 1 {
		wanted := vector.NewMask(b.Len)
		for _, r := range m.only {
			wanted.SetRange(leaf.Rows(r))
		}
		for w := range m.mask(b) {
			b.Live[w] &= wanted[w]
		}
	}
	if len(m.hidden) > 0 {
		leaf.Hide(m.mask(b), m.hidden)
	}
}

// mask returns the live rows of b, to be changed.
func (m *morsel) mask(b *vector.Batch) vector.Mask {
	if b.Live == nil {
		b.Live = m.liveBuffer.Renew(b.Len)
		b.Live.SetRange(0, b.Len)
	}
	return b.Live
}

func (m *morsel) appendRows(b *vector.Batch, columns []int) {
	for _, c := range columns {
		m.view.Stored.AppendColumn(&b.Columns[c], m.rows, m.view.Columns[c].Place())
	}
	b.Len += len(m.rows)
}

// Prefetch implements vector.Morsel.
func (m *morsel) Prefetch(columns []int) {
	if leaf := m.span.Cached(); leaf != nil && leaf.Len > 0 {
		for _, c := range columns {
			if place := m.view.Columns[c].Place(); place < len(leaf.Columns) {
				leaf.Columns[place].PrefetchPages()
			}
		}
	}
}

// Peek implements vector.Morsel.
func (m *morsel) Peek(some, columns []int) *vector.Batch {
	if !m.whole || !m.span.Lacks(appendPlaces(make([]int, 0, 32), m.view, columns)) {
		return nil
	}
	leaf, err := m.leaf(some)
	if err != nil {
		return nil
	}
	return &vector.Batch{Len: leaf.Len, Columns: m.view.Vectors(leaf.Columns, leaf.Len)}
}

// Read implements vector.Morsel.
func (m *morsel) Read(columns []int, newer *vector.Batch) (*vector.Batch, error) {
	if rows, known := m.span.Count(m.snapshot); known && m.whole && len(columns) == 0 {
		return &vector.Batch{Len: rows, Columns: newer.Columns}, nil
	}
	r, err := m.resolve(columns, false, math.MaxInt)
	if r.leaf != nil && r.leaf.Live != nil {
		m.liveBuffer = r.leaf.Live
	}
	if len(m.rows) > 0 {
		m.appendRows(newer, columns)
	}
	return r.leaf, err
}

// ReadOrdered implements vector.Morsel.
func (m *morsel) ReadOrdered(columns []int) (*vector.Batch, error) {
	return m.ordered(columns, math.MaxInt)
}

// spareMask is memory for a mask that does not outlive its read. A leaf of an index may have thousands of rows.
type spareMask [256]uint64

var spareMasks = sync.Pool{New: func() any { return new(spareMask) }}

// ordered returns the first rows in key order or in reverse, or nil.
func (m *morsel) ordered(columns []int, limit int) (*vector.Batch, error) {
	if m.reverse && m.liveBuffer == nil {
		// The rows are copied, so the mask is not returned.
		spare := spareMasks.Get().(*spareMask)
		m.liveBuffer = spare[:0]
		defer func() {
			m.liveBuffer = nil
			spareMasks.Put(spare)
		}()
	}
	r, err := m.resolve(columns, true, limit)
	if err != nil || r.leaf == nil && len(m.rows) == 0 {
		return nil, err
	}
	var newer *vector.Batch
	if len(m.rows) > 0 {
		newer = vector.NewBatch(m.view.Columns)
		m.appendRows(newer, columns)
	}
	first, second := cmp.Or(r.leaf, newer), cmp.Or(newer, r.leaf)
	if first == second && !m.reverse {
		if r.to-r.from+len(m.rows) <= limit {
			return first, nil
		}
		return first.Head(limit), nil
	}
	var space [128]int32
	picks := r.interleave(space[:0], m.reverse, limit)
	out := vector.NewBatch(m.view.Columns)
	out.Len = len(picks)
	for _, c := range columns {
		out.Columns[c] = vector.Mix(&first.Columns[c], &second.Columns[c], picks)
	}
	return out, nil
}
