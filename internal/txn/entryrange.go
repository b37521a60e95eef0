package txn

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// scanEntries is scan for the hidden table of an index. It applies scan.Entries.
func (r *reader) scanEntries(entries *layout.Definition, x *index.Index, scan backend.Scan) (vector.Stream, error) {
	if scan.Entries == nil {
		return r.scan(entries, scan)
	}
	s := &entryRange{index: x, within: scan.Entries, limit: math.MaxInt}
	if scan.Entries = nil; scan.Limit > 0 && scan.Limit < math.MaxInt {
		// Only the first entry and the last can be left out.
		s.limit, scan.Limit = scan.Limit, scan.Limit+1
	}
	var err error
	if s.Stream, err = r.scan(entries, scan); err != nil {
		return nil, err
	}
	return s, nil
}

// entryRange is a stream of entries without those outside a backend.Scan's Entries.
type entryRange struct {
	vector.Stream
	index  *index.Index
	within *key.Range
	limit  int
}

func (s *entryRange) Next() (*vector.Batch, error) {
	for s.limit > 0 {
		b, err := s.Stream.Next()
		if b == nil {
			return nil, err
		}
		if b = entriesWithin(s.index, b, s.within).Head(s.limit); b.Rows() > 0 {
			s.limit -= b.Rows()
			return b, nil
		}
	}
	return nil, nil
}

// entriesWithin masks the entries outside a range of the index's order. It does nothing if the index or the range is nil.
func entriesWithin(x *index.Index, b *vector.Batch, within *key.Range) *vector.Batch {
	if x == nil || within == nil {
		return b
	}
	kept := &vector.Batch{Len: b.Len, Columns: b.Columns, Live: vector.NewMask(b.Len)}
	var order []byte
	for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
		if order = x.AppendOrderAt(order[:0], b, at); within.Contains(order) {
			kept.Live.Set(at)
		}
	}
	return kept
}
