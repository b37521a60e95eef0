package stack

import (
	"errors"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Source is a vector.Source over neighbouring stacks. Leaves are taken as they
// are, and the versions in the caches are laid over them.
type Source struct {
	// NoPruning makes it ignore statistics.
	NoPruning bool
	// stacks and rest are what is still to be read.
	stacks   []*Stack
	rest     key.Range
	snapshot mvcc.Timestamp
	own      Own
	reverse  bool
	// take is the versions that the next morsel may take from a cache.
	take    int
	release func()
}

// NewSource reads the keys in r of stacks, which are in key order. Close calls release once.
func NewSource(stacks []*Stack, r key.Range, snapshot mvcc.Timestamp, own Own, release func()) *Source {
	return &Source{stacks: stacks, rest: r, snapshot: snapshot, own: own, take: overlayVersions, release: release}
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
		if last := len(s.stacks) - 1; s.reverse {
			stack, others = s.stacks[last], s.stacks[:last]
		}
		r := s.rest.Intersect(stack.Range)
		if r.Empty() {
			s.stacks = others
			continue
		}
		m, err := s.first(stack, r, mayMatch)
		if err != nil {
			return nil, err
		}
		var more bool
		if s.rest, more = s.rest.Beyond(m.span.Range, s.reverse); !more {
			s.stacks = nil
		}
		if m.span.HasLeaf() || len(m.newer) > 0 {
			return m, nil
		}
	}
	return nil, nil
}

// first returns the morsel at the start of r.
func (s *Source) first(stack *Stack, r key.Range, mayMatch func([]vector.Stats) bool) (*morsel, error) {
	if err := stack.Tree.CheckSnapshot(s.snapshot); err != nil {
		return nil, err
	}
	var skip btree.Skip
	if mayMatch != nil && !s.NoPruning {
		// A row that does not match is still needed if it may hide an older version in a cache.
		oldest := stack.Oldest()
		skip = func(stats []vector.Stats, newest mvcc.Timestamp) bool { return newest <= oldest && !mayMatch(stats) }
	}
	span, err := stack.Tree.FirstSpan(r, s.reverse, skip)
	if err != nil {
		return nil, err
	}
	o := overlay{keys: span.Range, reverse: s.reverse, take: s.take}
	if err := errors.Join(o.addStack(stack, s.snapshot), o.addOwn(s.own, stack.Tree.Table().ID)); err != nil {
		return nil, err
	}
	span.Range, s.take = o.keys, min(2*s.take, overlayVersions)
	return &morsel{table: stack.Tree.Table(), span: span, snapshot: s.snapshot, newer: o.versions}, nil
}
