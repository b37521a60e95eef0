package stack

import (
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/vector"
)

// firstTake is small, since many reads are given up after a few rows.
const firstTake = 128

// Selection is what a source reads.
type Selection struct {
	// View gives the columns. It knows every version of a row that the snapshot can see.
	View *row.View
	// The keys lie in Range, and also in Only unless that is empty.
	Range    key.Range
	Only     key.Ranges
	Reverse  bool
	Snapshot mvcc.Timestamp
	Own      Own
	// NoPruning ignores what parents say of their leaves.
	NoPruning bool
}

// Source is a vector.Source over neighbouring stacks. Leaves are taken as they
// are, and the versions in the caches are laid over them.
type Source struct {
	// Selection.Range and stacks are what is still to be read.
	Selection
	stacks []*Stack
	// take is the versions that the next morsel may take from a cache.
	take    int
	release func()
}

// NewSource reads stacks, which are in key order. Close calls release once.
func NewSource(stacks []*Stack, selection Selection, release func()) *Source {
	if len(selection.Only) == 0 {
		selection.Only = key.Ranges{selection.Range}
	}
	return &Source{Selection: selection, stacks: stacks, take: firstTake, release: release}
}

// Close implements vector.Source.
func (s *Source) Close() {
	if s.release != nil {
		s.release()
	}
	s.stacks, s.release = nil, nil
}

// Next implements vector.Source.
func (s *Source) Next(mayMatch func([]vector.Stats) bool) (vector.Morsel, error) {
	m, err := s.next(mayMatch)
	if m == nil {
		return nil, err
	}
	return m, nil
}

func (s *Source) next(mayMatch func([]vector.Stats) bool) (*morsel, error) {
	for len(s.stacks) > 0 {
		stack, others := s.stacks[0], s.stacks[1:]
		if last := len(s.stacks) - 1; s.Reverse {
			stack, others = s.stacks[last], s.stacks[:last]
		}
		r := s.Range.Intersect(stack.Range)
		if r = r.Intersect(s.Only.Meeting(r).Hull()); r.Empty() {
			s.stacks = others
			continue
		}
		m, err := s.first(stack, r, mayMatch)
		if err != nil {
			return nil, err
		}
		var more bool
		if s.Range, more = s.Range.Beyond(m.span.Range, s.Reverse); !more {
			s.stacks = nil
		}
		if m.span.HasLeaf() || len(m.newer) > 0 {
			return m, nil
		}
	}
	return nil, nil
}

// first returns the morsel at the start of r, where there are keys to read.
func (s *Source) first(stack *Stack, r key.Range, mayMatch func([]vector.Stats) bool) (_ *morsel, err error) {
	if err := stack.Tree.CheckSnapshot(s.Snapshot); err != nil {
		return nil, err
	}
	var skip btree.Skip
	if mayMatch != nil && !s.NoPruning {
		// A row that does not match is still needed if it may hide an older version in a cache.
		oldest := stack.Oldest()
		skip = func(stats []vector.Stats, newest mvcc.Timestamp) bool {
			return newest <= oldest && !mayMatch(s.View.Stats(stats))
		}
	}
	m := &morsel{view: s.View, snapshot: s.Snapshot, reverse: s.Reverse}
	if m.span, err = stack.Tree.FirstSpan(r, s.Reverse, skip); err != nil {
		return nil, err
	}
	if m.newer, m.span.Range, err = s.newer(stack, m.span.Range); err != nil {
		return nil, err
	}
	s.take, m.only = min(2*s.take, overlayVersions), s.Only.Meeting(m.span.Range)
	m.hidden = s.Own.Erased.AppendWithin(stack.Hidden(m.span.Range, s.Snapshot), m.span.Range, mvcc.Latest)
	if len(m.hidden) > 0 || s.Snapshot == mvcc.Latest {
		// A read of the very newest may meet a row of a schema that came after it began.
		m.newer = slices.DeleteFunc(m.newer, func(v mvcc.Version) bool {
			return m.hidden.Hide(v.Key, v.Commit, mvcc.Latest) || !s.View.Stored.Knows(v.Row)
		})
	}
	if m.span.HasLeaf() && m.hidden.HideAll(m.span.Range, m.span.Newest()) {
		m.span = btree.Span{Range: m.span.Range}
	}
	if len(m.only) == 1 && len(m.hidden)+len(m.newer) == 0 && !s.NoPruning {
		m.whole = m.only[0].Intersect(m.span.Range).Covers(m.span.Bounds.Intersect(stack.Range))
	}
	return m, nil
}

// newer returns what lies on top of the tree at the start of r, in key order, and the keys that it stands for.
func (s *Source) newer(stack *Stack, r key.Range) (versions []mvcc.Version, _ key.Range, _ error) {
	if stack.Oldest() > s.Snapshot && s.Own.Cache == nil {
		return nil, r, nil
	}
	only := s.Only.Meeting(r)
	var parts [][]mvcc.Version
	for n, count := 0, 0; n < len(only); n++ {
		wanted := only[n].Intersect(r)
		if s.Reverse {
			wanted = only[len(only)-1-n].Intersect(r)
		}
		o := overlay{keys: wanted, reverse: s.Reverse, take: s.take}
		if err := errors.Join(o.addStack(stack, s.Snapshot), o.addOwn(s.Own, s.View.ID)); err != nil {
			return nil, r, err
		}
		if parts, count = append(parts, o.versions), count+len(o.versions); count >= s.take || !o.keys.Equal(wanted) {
			r = r.Through(o.keys, s.Reverse)
			break
		}
	}
	if s.Reverse {
		slices.Reverse(parts)
	}
	if len(parts) == 1 {
		return parts[0], r, nil
	}
	return slices.Concat(parts...), r, nil
}
