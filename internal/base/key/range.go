package key

import "bytes"

// Range is the keys from From, inclusive, to To, exclusive. An empty bound is
// open. A bound may be any byte string, not only a key.
type Range struct {
	From []byte `cbor:"1,keyasint,omitempty"`
	To   []byte `cbor:"2,keyasint,omitempty"`
}

// Contains reports whether k lies in r.
func (r Range) Contains(k []byte) bool {
	return !less(k, r.From) && r.EndsAfter(k)
}

// EndsAfter reports whether k lies below the end of r.
func (r Range) EndsAfter(k []byte) bool { return len(r.To) == 0 || less(k, r.To) }

// Empty reports whether r holds no key.
func (r Range) Empty() bool { return !r.EndsAfter(r.From) }

// Equal reports whether r and other have the same bounds.
func (r Range) Equal(other Range) bool {
	return bytes.Equal(r.From, other.From) && bytes.Equal(r.To, other.To)
}

// Intersect returns the keys that lie in both r and other.
func (r Range) Intersect(other Range) Range {
	if len(other.From) > 0 && less(r.From, other.From) {
		r.From = other.From
	}
	if len(other.To) > 0 && r.EndsAfter(other.To) {
		r.To = other.To
	}
	return r
}

// Overlaps reports whether some key lies in both r and other.
func (r Range) Overlaps(other Range) bool { return !r.Intersect(other).Empty() }

// Covers reports whether every key of other lies in r.
func (r Range) Covers(other Range) bool { return r.Intersect(other).Equal(other) }

// Starts reports whether a scan of other, which is not empty, starts in r.
func (r Range) Starts(other Range, reverse bool) bool {
	if !reverse {
		return r.Contains(other.From)
	}
	return other.EndsAfter(r.From) && (len(r.To) == 0 || !other.EndsAfter(r.To))
}

// Beyond returns what is left of r once a scan has read piece, which lies at the start of r, or in reverse at its end. It reports false
// when nothing is left.
func (r Range) Beyond(piece Range, reverse bool) (Range, bool) {
	if reverse {
		return Range{From: r.From, To: piece.From}, bytes.Compare(piece.From, r.From) > 0
	}
	return Range{From: piece.To, To: r.To}, len(piece.To) > 0 && r.EndsAfter(piece.To)
}

// Through returns the part of r that a scan has read when it reaches the end of piece.
func (r Range) Through(piece Range, reverse bool) Range {
	if reverse {
		return Range{From: piece.From, To: r.To}
	}
	return Range{From: r.From, To: piece.To}
}

// Next returns the least bound above k.
func Next(k []byte) []byte { return append(k[:len(k):len(k)], 0) }

// PrefixEnd returns the least bound above every key that starts with prefix,
// or nil when there is none.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xFF {
			return append(prefix[:i:i], prefix[i]+1)
		}
	}
	return nil
}

// StartingWith returns the range of the keys that have a prefix.
func StartingWith(prefix []byte) Range { return Range{From: prefix, To: PrefixEnd(prefix)} }

// Single reports whether r holds exactly one key.
func (r Range) Single() bool {
	n := len(r.From)
	return n > 0 && len(r.To) == n+1 && r.To[n] == 0 && bytes.HasPrefix(r.To, r.From)
}
