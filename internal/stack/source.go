package stack

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/vector"
	"github.com/kivi-engine/kivi/lsmcache"
)

// morselVersions bounds what a morsel takes from each cache.
const morselVersions = 4096

// Own is a transaction's writes to one table, up to a write number. The zero value is none.
type Own struct {
	Cache *lsmcache.Cache
	UpTo  mvcc.Timestamp
}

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
	return &Source{stacks: stacks, rest: r, snapshot: snapshot, own: own, take: morselVersions, release: release}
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
	m := &morsel{table: stack.Tree.Table(), span: span, snapshot: s.snapshot}
	for _, c := range stack.Caches {
		s.overlay(m, c.Collect(nil, m.span.Range, s.reverse, s.snapshot, s.take))
	}
	if s.own.Cache != nil {
		own := s.own.Cache.Collect(nil, m.span.Range, s.reverse, s.own.UpTo, s.take)
		for i := range own {
			own[i].Commit = mvcc.Latest
		}
		s.overlay(m, own)
	}
	s.take = min(2*s.take, morselVersions)
	return m, nil
}

// overlay merges one cache's versions into m, which ends where they were cut short.
func (s *Source) overlay(m *morsel, versions []mvcc.Version) {
	if len(versions) == s.take {
		if last := versions[len(versions)-1].Key; s.reverse {
			m.span.Range.From = last
		} else {
			m.span.Range.To = key.Next(last)
		}
		m.newer = slices.DeleteFunc(m.newer, func(v mvcc.Version) bool { return !m.span.Range.Contains(v.Key) })
	}
	if s.reverse {
		slices.Reverse(versions)
	}
	m.newer = newestOfEach(m.newer, versions)
}

// newestOfEach merges two lists in key order that have one version of a key each.
func newestOfEach(a, b []mvcc.Version) []mvcc.Version {
	if len(a) == 0 {
		return b
	}
	if len(b) == 0 {
		return a
	}
	merged := make([]mvcc.Version, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		switch order := bytes.Compare(a[0].Key, b[0].Key); {
		case order < 0:
			merged, a = append(merged, a[0]), a[1:]
		case order > 0:
			merged, b = append(merged, b[0]), b[1:]
		case a[0].Commit < b[0].Commit:
			a = a[1:]
		default:
			b = b[1:]
		}
	}
	return append(append(merged, a...), b...)
}
