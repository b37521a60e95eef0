package mvcc

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
)

// RangeTombstone records a range delete. It hides the earlier versions of its keys, but not those written by the same commit.
type RangeTombstone struct {
	Keys   key.Range `cbor:"1,keyasint"`
	Commit Timestamp `cbor:"2,keyasint"`
}

// RangeTombstones is an unordered list, which is immutable once shared.
type RangeTombstones []RangeTombstone

// Hide reports whether one of the tombstones hides a version from a snapshot.
func (ts RangeTombstones) Hide(k []byte, commit, snapshot Timestamp) bool {
	for i := range ts {
		if t := &ts[i]; commit < t.Commit && t.Commit <= snapshot && t.Keys.Contains(k) {
			return true
		}
	}
	return false
}

// HideAll reports whether a single tombstone hides every version in r whose timestamp is at most newest.
func (ts RangeTombstones) HideAll(r key.Range, newest Timestamp) bool {
	return slices.ContainsFunc(ts, func(t RangeTombstone) bool { return newest < t.Commit && t.Keys.Covers(r) })
}

// Has reports whether a tombstone of the same commit already covers t.
func (ts RangeTombstones) Has(t RangeTombstone) bool {
	return slices.ContainsFunc(ts, func(other RangeTombstone) bool { return other.Commit == t.Commit && other.Keys.Covers(t.Keys) })
}

// AppendWithin appends the tombstones that a snapshot sees, clipped to r.
func (ts RangeTombstones) AppendWithin(dst RangeTombstones, r key.Range, snapshot Timestamp) RangeTombstones {
	for _, t := range ts {
		if t.Keys = t.Keys.Intersect(r); t.Commit <= snapshot && !t.Keys.Empty() {
			dst = append(dst, t)
		}
	}
	return dst
}

// Within returns the tombstones clipped to r.
func (ts RangeTombstones) Within(r key.Range) RangeTombstones { return ts.AppendWithin(nil, r, Latest) }
