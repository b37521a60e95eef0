package lock

import (
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Span is one key, or a range of keys, of a table: what a transaction locks, claims or has read.
type Span struct {
	Table schema.TableID
	// Key is the key, or the start of the range.
	Key []byte
	// Range is nil for a single key.
	Range *key.Range
	// Add is set for a key that a commit only adds to.
	Add mvcc.Add
}

// KeySpan returns the span of one key.
func KeySpan(table schema.TableID, k []byte) Span { return Span{Table: table, Key: k} }

// RangeSpan returns the span of a key range. A range that can hold only one key gives the span of that key.
func RangeSpan(table schema.TableID, keys key.Range) Span {
	if keys.Single() {
		return KeySpan(table, keys.From)
	}
	return Span{Table: table, Key: keys.From, Range: new(keys)}
}

// Keys returns the span as a key range.
func (s Span) Keys() key.Range {
	if s.Range != nil {
		return *s.Range
	}
	return key.Only(s.Key)
}

// Name returns the key of the span in a form that can index a map.
func (s Span) Name() Name { return Name{s.Table, string(s.Key)} }

// Overlaps reports whether two spans have a key in common.
func (s Span) Overlaps(other Span) bool {
	switch {
	case s.Table != other.Table:
		return false
	case s.Range != nil && other.Range != nil:
		return s.Range.Overlaps(*other.Range)
	case s.Range != nil:
		return s.Range.Contains(other.Key)
	case other.Range != nil:
		return other.Range.Contains(s.Key)
	default:
		return string(s.Key) == string(other.Key)
	}
}

// Name is one key of a table, as a comparable value.
type Name struct {
	Table schema.TableID
	Key   string
}

// Span returns the span of the key.
func (n Name) Span() Span { return KeySpan(n.Table, []byte(n.Key)) }

// Spans is a list of spans, as it is sent between nodes. It has the encoding of mvcc.Writes, with a delete for
// each key and a range delete for each range, so that a commit's writes can be checked without a copy.
type Spans []byte

// SpansOf returns the spans that some writes change. The result shares their memory.
func SpansOf(writes mvcc.Writes) Spans { return Spans(writes) }

// Append adds a copy of a span.
func (list Spans) Append(s Span) Spans {
	return Spans(mvcc.Writes(list).Append(mvcc.Write{Table: s.Table, Version: mvcc.Version{Key: s.Key, Row: s.Add}, Range: s.Range}))
}

// All yields each span as a view of the list.
func (list Spans) All() iter.Seq[Span] {
	return func(yield func(Span) bool) {
		for w := range mvcc.Writes(list).All() {
			s := Span{Table: w.Table, Key: w.Key, Range: w.Range}
			if w.IsAdd() {
				s.Add = w.Row
			}
			if !yield(s) {
				return
			}
		}
	}
}

// Ranges is a transaction's range locks in one table.
type Ranges struct {
	// All includes the exclusive ones.
	All       key.Ranges
	exclusive key.Ranges
}

// Add keeps a copy of a range.
func (r *Ranges) Add(mode Mode, keys key.Range) {
	keys = key.Range{From: slices.Clone(keys.From), To: slices.Clone(keys.To)}
	if r.All = key.Union(append(r.All, keys)); mode == Exclusive {
		r.exclusive = key.Union(append(r.exclusive, keys))
	}
}

func (r *Ranges) atLeast(mode Mode) key.Ranges {
	if mode == Exclusive {
		return r.exclusive
	}
	return r.All
}

// Cover reports whether the ranges lock all of a span in a mode, or in a stronger one.
func (r *Ranges) Cover(mode Mode, span Span) bool {
	if span.Range == nil {
		return r.atLeast(mode).Contains(span.Key)
	}
	meeting := r.atLeast(mode).Meeting(*span.Range)
	return len(meeting) > 0 && meeting[0].Covers(*span.Range)
}

// exclude returns a locked range that keeps another transaction from locking a span in a mode, if there is one.
func (r *Ranges) exclude(mode Mode, span Span) (key.Range, bool) {
	held := r.exclusive
	if mode == Exclusive {
		held = r.All
	}
	if len(held) == 0 {
		return key.Range{}, false
	}
	if span.Range == nil {
		if held.Contains(span.Key) {
			return key.Only(span.Key), true
		}
	} else if meeting := held.Meeting(*span.Range); len(meeting) > 0 {
		return meeting[0].Intersect(*span.Range), true
	}
	return key.Range{}, false
}
