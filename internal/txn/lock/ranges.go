package lock

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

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

// Cover reports whether they lock all of a key or a range in a mode.
func (r *Ranges) Cover(mode Mode, w mvcc.Write) bool {
	if w.Range == nil {
		return r.atLeast(mode).Contains(w.Key)
	}
	meeting := r.atLeast(mode).Meeting(*w.Range)
	return len(meeting) > 0 && meeting[0].Covers(*w.Range)
}

// exclude returns a part of them that keeps another transaction from locking a key or a range in a mode.
func (r *Ranges) exclude(mode Mode, w mvcc.Write) (key.Range, bool) {
	held := r.exclusive
	if mode == Exclusive {
		held = r.All
	}
	if len(held) == 0 {
		return key.Range{}, false
	}
	if w.Range == nil {
		if held.Contains(w.Key) {
			return key.Only(w.Key), true
		}
	} else if meeting := held.Meeting(*w.Range); len(meeting) > 0 {
		return meeting[0].Intersect(*w.Range), true
	}
	return key.Range{}, false
}
