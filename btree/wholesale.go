package btree

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Wholesale is the commits that wrote whole key ranges of a tree without leaving their timestamps in its
// leaves. They are kept beside the root, and reads take them into account, until the horizon passes them.
type Wholesale struct {
	// Erased is range tombstones. The versions that they hide are still in the leaves.
	Erased mvcc.Stretches `cbor:"1,keyasint,omitempty"`
	// Loaded is ranges that had no version before. Their rows are stored with the timestamp zero.
	Loaded mvcc.Stretches `cbor:"2,keyasint,omitempty"`
	// pruned is the snapshots whose versions may have been dropped. Outside a tree, they are listed in Erased.
	pruned mvcc.Gaps
}

// Wholesale returns what the horizon has yet to pass, as it is stored and sent.
func (t *Tree) Wholesale() Wholesale {
	w := Wholesale{Erased: slices.Clip(t.wholesale.Erased), Loaded: t.wholesale.Loaded}
	for _, g := range t.wholesale.pruned {
		w.Erased = append(w.Erased, gapAsErasure(g))
	}
	return w
}

// With returns a copy of t that has the result of another tree's Wholesale in place of its own.
func (t *Tree) With(stored Wholesale) *Tree {
	w := Wholesale{Loaded: stored.Loaded}
	var pruned mvcc.Gaps
	for _, s := range stored.Erased {
		if g, ok := erasureAsGap(s); ok {
			pruned = append(pruned, g)
		} else {
			w.Erased = append(w.Erased, s)
		}
	}
	w.pruned = w.pruned.Union(pruned)
	return t.with(w)
}

func (t *Tree) with(w Wholesale) *Tree {
	changed := *t
	changed.wholesale = w
	return &changed
}

// WithErasures returns t with further range tombstones, which lie above its horizon. It ignores those that it has.
func (t *Tree) WithErasures(erasures mvcc.Stretches) *Tree {
	if len(erasures) == 0 {
		return t
	}
	return t.with(t.wholesale.and(Wholesale{Erased: slices.DeleteFunc(slices.Clone(erasures), t.wholesale.Erased.Has)}))
}

// Hidden appends, as erasures, what a snapshot must not see of some keys.
func (t *Tree) Hidden(dst mvcc.Stretches, keys key.Range, snapshot mvcc.Timestamp) mvcc.Stretches {
	for _, loaded := range t.wholesale.Loaded {
		if r := loaded.Keys.Intersect(keys); loaded.Commit > snapshot && !r.Empty() {
			dst = append(dst, mvcc.Stretch{Keys: r, Commit: mvcc.Latest})
		}
	}
	return t.wholesale.Erased.AppendWithin(dst, keys, snapshot)
}

// Plain reports whether a snapshot can be read from the leaves alone.
func (t *Tree) Plain(snapshot mvcc.Timestamp) bool {
	return t.readable(snapshot) && len(t.wholesale.Erased)+len(t.wholesale.Loaded) == 0
}

// Hides is Hidden for one version.
func (t *Tree) Hides(k []byte, commit, snapshot mvcc.Timestamp) bool {
	return t.wholesale.Erased.Hide(k, commit, snapshot) || t.wholesale.Loaded.Hide(k, snapshot, mvcc.Latest)
}

// Newest returns the greatest timestamp, or zero.
func (w Wholesale) Newest() (newest mvcc.Timestamp) {
	for _, list := range [...]mvcc.Stretches{w.Erased, w.Loaded} {
		for _, s := range list {
			newest = max(newest, s.Commit)
		}
	}
	return newest
}

func (w Wholesale) within(keys key.Range) Wholesale {
	return Wholesale{w.Erased.Within(keys), w.Loaded.Within(keys), w.pruned}
}

func (w Wholesale) and(other Wholesale) Wholesale {
	return Wholesale{slices.Concat(w.Erased, other.Erased), slices.Concat(w.Loaded, other.Loaded), w.pruned.Union(other.pruned)}
}

func (w Wholesale) above(horizon mvcc.Timestamp) Wholesale {
	passed := func(s mvcc.Stretch) bool { return s.Commit <= horizon }
	return Wholesale{slices.DeleteFunc(slices.Clone(w.Erased), passed), slices.DeleteFunc(slices.Clone(w.Loaded), passed), w.pruned}
}

// due returns the erasures at or below a horizon, but for most of those that a later one of them covers.
// An old snapshot may have held back very many, so it compares only neighbours.
func (w Wholesale) due(horizon mvcc.Timestamp) (due mvcc.Stretches) {
	passed := w.Erased.AppendWithin(nil, key.Range{}, horizon)
	slices.SortFunc(passed, func(a, b mvcc.Stretch) int {
		return cmp.Or(bytes.Compare(a.Keys.From, b.Keys.From), cmp.Compare(b.Commit, a.Commit))
	})
	for _, s := range passed {
		if !due[max(len(due)-1, 0):].HideAll(s.Keys, s.Commit-1) {
			due = append(due, s)
		}
	}
	return due
}
