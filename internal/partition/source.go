package partition

import (
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// firstTake is the versions that the first morsel takes from each cache. It is small, since many reads are given up after a few rows.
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
	Private  PrivateWrites
	// Transient lets a batch of [Source.Scan] become invalid at the next call of the stream.
	Transient bool
	// NoPruning ignores the statistics of leaves.
	NoPruning bool
	// Fallback is nil if there is no other copy.
	Fallback Fallback
	// Unfolded is nil unless the partitions lack versions of some rows.
	Unfolded *Unfolded
	// Admit, if it is set, waits until a large leaf or row may be read.
	Admit func(bytes int64) error
}

// Source is a vector.Source over neighbouring partitions. Leaves are taken as they
// are, and the versions in the caches are laid over them.
type Source struct {
	// Selection.Range and partitions are what is still to be read.
	Selection
	partitions []*Partition
	// take is the versions that the next morsel may take from a cache.
	take     int
	pin      *block.Pin
	cursor   btree.Cursor
	skipper  skipper
	summary  viewSummary
	scanning bool
	// places is nil unless a query reads few columns.
	places []int

	// These spare a short scan an allocation each.
	inlinePartitions [2]*Partition
	inlinePlaces     [8]int
	_                rawbytes.Gap
}

// viewSummary has the statistics of a view's columns, given those of so many stored ones.
type viewSummary struct {
	view    *row.View
	columns int
	stored  vector.Summary
}

// Column implements vector.Summary.
func (s *viewSummary) Column(position int) vector.Stats {
	c := &s.view.Columns[position]
	if c.Place() >= s.columns {
		return vector.StatsOf(c.DefaultValue())
	}
	return s.stored.Column(c.Place())
}

// sourcePool has the sources of closed scans.
var sourcePool = sync.Pool{New: func() any { return new(Source) }}

// NewSource reads partitions, which are in key order. Close releases the pin, which may be nil.
func NewSource(partitions []*Partition, selection Selection, pin *block.Pin) *Source {
	s := sourcePool.Get().(*Source)
	*s = Source{Selection: selection, take: firstTake, pin: pin}
	if s.partitions = append(s.inlinePartitions[:0], partitions...); len(s.Only) == 1 {
		s.Range, s.Only = s.Range.Intersect(s.Only[0]), nil
	}
	s.skipper.Selection, s.skipper.noting = &s.Selection, len(s.Only) == 0
	return s
}

// Close implements vector.Source.
func (s *Source) Close() {
	s.skipper.leave()
	s.pin.Release()
	s.partitions, s.inlinePartitions, s.pin, s.cursor = nil, [2]*Partition{}, nil, btree.Cursor{}
}

// Next implements vector.Source.
func (s *Source) Next(columns []int, mayMatch func(vector.Summary) bool, spent vector.Morsel) (vector.Morsel, error) {
	// Copies of most columns would take as much of the page cache as the leaves do.
	if s.places == nil && 2*len(columns) <= len(s.View.Columns)+len(s.View.Stored.Key) && len(columns) < len(s.View.Columns) {
		s.places = appendPlaces(s.inlinePlaces[:0], s.View, columns)
	}
	m, ok := spent.(*morsel)
	if !ok {
		m = new(morsel)
	}
	if found, err := s.next(m, mayMatch); !found {
		return nil, err
	}
	return m, nil
}

func (s *Source) next(m *morsel, mayMatch func(vector.Summary) bool) (found bool, _ error) {
	for len(s.partitions) > 0 {
		p, others := s.partitions[0], s.partitions[1:]
		if last := len(s.partitions) - 1; s.Reverse {
			p, others = s.partitions[last], s.partitions[:last]
		}
		r := s.Range.Intersect(p.Range)
		if len(s.Only) > 0 {
			r = r.Intersect(s.Only.Meeting(r).Hull())
		}
		if r.Empty() {
			s.partitions = others
			continue
		}
		if err := s.first(m, p, r, mayMatch); err != nil {
			return false, err
		}
		var more bool
		if s.Range, more = s.Range.Beyond(m.span.Range, s.Reverse); !more {
			s.partitions = nil
		}
		if s.skipper.passed += m.tombstones + int(m.span.Dead); m.span.HasLeaf() || len(m.newer) > 0 {
			p.Load.Read(m.span.Range.From)
			if err := s.admit(m); err != nil || s.scanning {
				return err == nil, err
			}
			// A query reads its morsels elsewhere and in no order, so its dead keys can be noted only here.
			if !m.allDeleted() {
				s.skipper.endGap()
				return true, nil
			}
		}
		s.skipper.read(m, nil, true)
	}
	return false, nil
}

func (s *Source) admit(m *morsel) error {
	if s.Admit == nil {
		return nil
	}
	largest := m.span.LargeBytes()
	for i := range m.newer {
		largest = max(largest, int64(len(m.newer[i].Row)))
	}
	if largest <= admission.LargeBytes {
		return nil
	}
	return s.Admit(largest)
}

// first makes m the morsel at the start of r, where there are keys to read.
func (s *Source) first(m *morsel, p *Partition, r key.Range, mayMatch func(vector.Summary) bool) (err error) {
	if err := p.Tree.CheckSnapshot(s.Snapshot); err != nil {
		return err
	}
	*m = morsel{view: s.View, snapshot: s.Snapshot, reverse: s.Reverse, newer: m.newer[:0], rows: m.rows[:0], liveBuffer: m.liveBuffer}
	if s.Fallback != nil {
		m.selection = &s.Selection
	}
	r, unfolded := s.Unfolded.first(r, s.Reverse)
	dead := notKnownDead
	if !s.skipper.idle(p) {
		r, dead = s.skipper.first(p, r)
	}
	if m.knownDead = dead != notKnownDead; m.knownDead {
		if m.span.Range, m.keys = r, r; dead == deadInPartition {
			m.newer, m.span.Range, err = s.newer(m.newer, nil, r)
			m.keys, m.tombstones = m.span.Range, countTombstones(m.newer)
		}
		return err
	}
	walk := btree.Scan{Snapshot: s.Snapshot, Reverse: s.Reverse, Places: s.places}
	if !s.NoPruning {
		if walk.SkipThrough = p.Oldest(); mayMatch != nil {
			walk.MayMatch = func(stored vector.Summary) bool {
				s.summary = viewSummary{s.View, len(p.Tree.Table().Columns), stored}
				return mayMatch(&s.summary)
			}
		}
	}
	if m.span.Range, err = r, unfolded; err == nil {
		m.span, err = s.cursor.FirstSpan(p.Tree, r, &walk)
	}
	if err != nil {
		m.newer, m.span.Range, err = s.fetch(m.span.Range, err)
		m.fetched = true
		return err
	}
	if s.scanning {
		m.span.ShortenTo(s.take, s.Reverse)
	}
	if m.newer, m.span.Range, err = s.newer(m.newer, p, m.span.Range); err != nil {
		return err
	}
	m.tombstones = countTombstones(m.newer)
	if s.take, m.keys = min(2*s.take, overlayVersions), m.span.Range; len(s.Only) > 0 {
		m.only = s.Only.Meeting(m.keys)
		m.keys = m.keys.Intersect(m.only.Hull())
	}
	m.hidden = s.Private.Deleted.AppendWithin(p.Hidden(m.span.Range, s.Snapshot), m.span.Range, mvcc.Latest)
	if count := len(m.newer); len(m.hidden) > 0 || s.Snapshot == mvcc.Latest {
		// A read at mvcc.Latest may meet a row of a schema that came after the read began.
		m.newer = slices.DeleteFunc(m.newer, func(v mvcc.Version) bool {
			return m.hidden.Hide(v.Key, v.Commit, mvcc.Latest) || !s.View.Stored.Knows(v.Row)
		})
		m.tombstones += count - len(m.newer)
	}
	if len(m.hidden) > 0 && m.span.HasLeaf() && m.hidden.HideAll(m.span.Range, m.span.Newest()) {
		m.span = m.span.Skipped()
	}
	m.leadingDead = int(m.span.Dead)
	if len(m.only) <= 1 && len(m.hidden)+len(m.newer) == 0 && !s.NoPruning && !s.scanning {
		m.whole = m.keys.Covers(m.span.Bounds.Intersect(p.Range))
	}
	return nil
}

// newer returns what lies on top of the tree at the start of r, in key order, and the part of r that this covers.
// It may reuse the memory of buffer. If p is nil, it returns only the transaction's own writes.
func (s *Source) newer(buffer []mvcc.Version, p *Partition, r key.Range) (versions []mvcc.Version, _ key.Range, _ error) {
	if s.Private.Cache == nil && (p == nil || p.Oldest() > s.Snapshot) {
		return nil, r, nil
	}
	only := key.Ranges{r}
	if len(s.Only) > 0 {
		only = s.Only.Meeting(r)
	}
	parts := make([][]mvcc.Version, 0, 1)
	for n, count, size := 0, 0, 0; n < len(only); n++ {
		wanted := only[n].Intersect(r)
		if s.Reverse {
			wanted = only[len(only)-1-n].Intersect(r)
		}
		o := overlay{keys: wanted, reverse: s.Reverse, take: s.take, versions: buffer}
		buffer = nil
		if p != nil {
			if err := o.addPartition(p, s.Snapshot); err != nil {
				return nil, r, err
			}
		}
		if err := o.addPrivate(s.Private, s.View.ID); err != nil {
			return nil, r, err
		}
		parts, count, size = append(parts, o.versions), count+len(o.versions), size+o.bytes
		if count >= s.take || size >= overlayBytes || !o.keys.Equal(wanted) {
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

func countTombstones(versions []mvcc.Version) (count int) {
	for i := range versions {
		if versions[i].Deleted() {
			count++
		}
	}
	return count
}
