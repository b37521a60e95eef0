package lock

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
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
