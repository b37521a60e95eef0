package mvcc

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
)

// RangeTombstone is a key range that one commit wrote as a whole. As a range tombstone, or erasure,
// it hides the versions of those keys that lie below its timestamp. Those of its own commit stay.
type RangeTombstone struct {
	Keys   key.Range `cbor:"1,keyasint"`
	Commit Timestamp `cbor:"2,keyasint"`
}

// RangeTombstones is in no order, and is immutable once shared.
type RangeTombstones []RangeTombstone

// Hide reports whether they hide a version from a snapshot, as erasures.
func (ss RangeTombstones) Hide(k []byte, commit, snapshot Timestamp) bool {
	for i := range ss {
		if s := &ss[i]; commit < s.Commit && s.Commit <= snapshot && s.Keys.Contains(k) {
			return true
		}
	}
	return false
}

// HideAll reports whether one of them hides every version in r up to a timestamp.
func (ss RangeTombstones) HideAll(r key.Range, newest Timestamp) bool {
	return slices.ContainsFunc(ss, func(s RangeTombstone) bool { return newest < s.Commit && s.Keys.Covers(r) })
}

// Has reports whether s adds nothing to them.
func (ss RangeTombstones) Has(s RangeTombstone) bool {
	return slices.ContainsFunc(ss, func(other RangeTombstone) bool { return other.Commit == s.Commit && other.Keys.Covers(s.Keys) })
}

// AppendWithin appends what lies in r of those at or below a snapshot.
func (ss RangeTombstones) AppendWithin(dst RangeTombstones, r key.Range, snapshot Timestamp) RangeTombstones {
	for _, s := range ss {
		if s.Keys = s.Keys.Intersect(r); s.Commit <= snapshot && !s.Keys.Empty() {
			dst = append(dst, s)
		}
	}
	return dst
}

// Within returns what lies in r.
func (ss RangeTombstones) Within(r key.Range) RangeTombstones { return ss.AppendWithin(nil, r, Latest) }
