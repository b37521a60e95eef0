package lock

import (
	"iter"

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
}

// KeySpan returns the span of one key.
func KeySpan(table schema.TableID, k []byte) Span { return Span{Table: table, Key: k} }

// RangeSpan returns the span of a key range. A range that can hold only one key gives the span of that key.
func RangeSpan(table schema.TableID, keys key.Range) Span {
	if keys.Single() {
		return KeySpan(table, keys.From)
	}
	return Span{table, keys.From, new(keys)}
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

func (s Span) overlaps(other Span) bool {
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
	return Spans(mvcc.Writes(list).Append(mvcc.Write{Table: s.Table, Version: mvcc.Version{Key: s.Key}, Range: s.Range}))
}

// All yields each span as a view of the list.
func (list Spans) All() iter.Seq[Span] {
	return func(yield func(Span) bool) {
		for w := range mvcc.Writes(list).All() {
			if !yield(Span{w.Table, w.Key, w.Range}) {
				return
			}
		}
	}
}
