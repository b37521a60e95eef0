package operators

import (
	"errors"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

const (
	// mostPrefixes bounds the listed values of a prefix that are read one by one.
	mostPrefixes = 256
	// largestStep bounds the rows that are asked for at once.
	largestStep = 4096
)

// A seek reads the rows that a scan wants, in the order of a key or an index. It gives up once that has cost as much as the scan would.
type seek struct {
	*directRead
	*ordering
	// budget is the cost that may still be spent. It is raised once, by the size of the table, if canRaise is set.
	budget   int64
	canRaise bool
	// left counts the rows that are still wanted under the current prefix. Once it is zero, last has the tied columns of the last row.
	left int64
	last []value.Value
	// tested and passed count the rows that have come to the filter, and those that it has let through.
	tested, passed int64
	// done says that the current prefix has no more rows that are wanted.
	done bool
}

// seekAll reads the wanted rows in each of some orderings. rivalRows, unless it is zero, is the number of rows that an index has found.
func (d *directRead) seekAll(orderings []ordering, rivalRows int) error {
	for i := range orderings {
		s := seek{directRead: d, ordering: &orderings[i], budget: fewRows * lookupShare, canRaise: true}
		switch {
		case rivalRows > 0:
			s.budget, s.canRaise = int64(rivalRows)*lookupShare, false
		case s.index == nil && d.Wanted.Groups.Empty():
			// A scan of the key can skip leaves, and stops early too.
			s.budget, s.canRaise = fewRows*orderedShare, false
		}
		if err := s.run(); err != nil {
			return err
		}
	}
	return nil
}

func (s *seek) run() error {
	if s.use(&s.access); s.Wanted.Count > mostLookups {
		return errTooMany
	}
	if err := s.afford(s.Wanted.Count); err != nil {
		return err
	}
	if len(s.prefix) > s.pointParts {
		return s.eachGroup()
	}
	if len(s.prefixes) > mostPrefixes || s.table.Distributed() && len(s.prefixes) > mostPrefixes/remoteShare {
		return errTooMany
	}
	for _, prefix := range s.prefixes {
		if err := s.readPrefix(prefix); err != nil {
			return err
		}
	}
	return nil
}

// eachGroup reads under each value of the prefix that the rows have. It gives up if the groups are so small that a scan is faster.
func (s *seek) eachGroup() error {
	share := int64(groupShare)
	if s.Wanted.By == plan.ByWindow {
		share = windowGroupShare
	}
	if s.table.Distributed() {
		share *= remoteShare
	}
	rest := backend.Scan{Range: s.keys.Hull(), Only: s.keys, Limit: 1}
	for groups, check := int64(1), int64(4); ; groups++ {
		var prefix []byte
		err := s.scan(rest, func(b *vector.Batch) error {
			prefix = s.prefixOf(s.prefix, b, b.NextLive(0))
			return nil
		})
		if prefix == nil || err != nil {
			return err
		}
		if err := s.readPrefix(prefix); err != nil {
			return err
		}
		var more bool
		if rest.Range, more = rest.Range.Beyond(key.StartingWith(prefix), false); !more {
			return nil
		}
		if groups == check {
			passed, err := s.table.Estimate(s.index, key.Range{From: s.keys[0].From, To: rest.Range.From})
			if check *= 2; err == nil && passed < groups*share {
				err = errTooMany
			}
			if err != nil {
				return err
			}
		}
	}
}

// prefixOf returns some leading parts of a row or an entry, as a key.
func (s *seek) prefixOf(parts []index.Part, b *vector.Batch, at int) (prefix []byte) {
	if s.index != nil {
		b = s.index.RowsOf(b)
	}
	for _, part := range parts {
		v := &b.Columns[part.Position]
		prefix = part.Append(prefix, v.Type, v.Value(at))
	}
	return prefix
}

// readPrefix reads the wanted rows under one prefix.
func (s *seek) readPrefix(prefix []byte) error {
	s.left, s.last, s.done = s.Wanted.Count, s.last[:0], false
	if err := s.readRanked(prefix); err != nil || s.left < s.Wanted.Count || s.Wanted.Groups.Empty() || s.notNull.Empty() {
		return err
	}
	// A group with only NULLs is still a group.
	ranked := s.ordering
	defer func() { s.ordering = ranked }()
	s.ordering = &ordering{access: s.access}
	return s.readRange(key.StartingWith(prefix))
}

func (s *seek) readRanked(prefix []byte) error {
	ranges := s.ranges(prefix)
	if err := s.readRange(ranges[0]); err != nil || s.left == 0 || ranges[1].Empty() {
		return err
	}
	return s.readRange(ranges[1])
}

// readRange reads in steps that grow, until it has the wanted rows or the range has ended.
func (s *seek) readRange(keys key.Range) error {
	only := s.keys.Meeting(keys)
	if len(only) == 0 {
		return nil
	}
	scan := backend.Scan{Range: keys.Intersect(only.Hull()), Reverse: s.reverse, Limit: int(min(s.left, largestStep))}
	if len(only) > 1 {
		scan.Only = only
	}
	if s.tied != nil {
		scan.Limit++
	}
	growth := 4
	if !s.looksUp && s.filter != nil {
		// Opening a scan costs as much as filtering some hundreds of rows.
		growth = 16
	}
	for more := true; more; scan.Limit = min(growth*scan.Limit, largestStep) {
		var last *vector.Batch
		read := 0
		err := s.scan(scan, func(b *vector.Batch) error {
			last, read = b, read+b.Rows()
			return s.take(b)
		})
		if err != nil || s.done || read < scan.Limit {
			return err
		}
		if err := s.checkProgress(); err != nil {
			return err
		}
		scan.Range, more = scan.Range.Beyond(key.Only(s.keyAt(last, last.LastLive())), s.reverse)
		if more && s.left == 0 && s.ties != nil {
			return s.readTies(s.prefixOf(s.ties.prefix, last, last.LastLive()), scan.Range)
		}
	}
	return nil
}

// take keeps the wanted rows among the next rows or entries.
func (s *seek) take(b *vector.Batch) (err error) {
	if s.done {
		return nil
	}
	// The first row of a group is paid for by the rows that it saves.
	if rows := int64(b.Rows()); rows > s.left || s.left < s.Wanted.Count || s.filter != nil {
		if err := s.afford(rows); err != nil {
			return err
		}
		s.budget -= s.cost(rows)
	}
	s.tested += int64(b.Rows())
	if b, err = s.passing(b); err != nil {
		return err
	}
	s.passed += int64(b.Rows())
	if rows := int64(b.Rows()); rows <= s.left && s.tied == nil && !s.hasNulls(b) {
		s.left -= rows
		s.done = s.left == 0
		return s.keep(b)
	}
	wanted := vector.NewMask(b.Len)
	for at := b.NextLive(0); at >= 0 && !s.done; at = b.NextLive(at + 1) {
		if s.wants(b, at) {
			wanted.Set(at)
		}
	}
	return s.keep(&vector.Batch{Len: b.Len, Columns: b.Columns, Live: wanted})
}

func (s *seek) hasNulls(b *vector.Batch) bool {
	for id := range s.notNull.All() {
		if b.Columns[s.layout.position(id)].Nulls != nil {
			return true
		}
	}
	return false
}

// wants counts the next row that has passed the filter, and reports whether it is wanted.
func (s *seek) wants(b *vector.Batch, at int) bool {
	if s.left == 0 {
		for i, position := range s.tied {
			v := b.Columns[position].Value(at)
			if s.done = v.IsNull() != s.last[i].IsNull() || !v.IsNull() && value.Compare(v, s.last[i]) != 0; s.done {
				return false
			}
		}
	}
	for id := range s.notNull.All() {
		if b.Columns[s.layout.position(id)].IsNull(at) {
			return false
		}
	}
	if s.left > 0 {
		if s.left--; s.left == 0 {
			for _, position := range s.tied {
				s.last = append(s.last, b.Columns[position].Value(at))
			}
			s.done = s.tied == nil
		}
	}
	return true
}

// errTooMany says that a scan should find the rows after all.
var errTooMany = errors.New("too many rows to read them directly")
