package operators

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// An index is used if it leaves few rows, or at most 1/lookupShare of a scan's rows: a lookup costs as much as scanning some hundreds.
const (
	fewRows     = 1024
	lookupShare = 128
	// fewLookups cost as much as one more look at an index.
	fewLookups = 16
	// The keys that an index gives are sent with the fragment, which bounds them.
	mostLookups     = 1 << 16
	mostLookupBytes = 4 << 20
	// coveringShare is the cost of an entry that stands for its row. A scan skips leaves and keeps to the columns that it needs.
	coveringShare = 4
	// mostBranches bounds the terms of an OR that are each searched for.
	mostBranches = 64
)

// foundKeys is the keys of all rows that may pass a filter.
type foundKeys struct {
	// by has the index that has found them, or one for each term of an OR.
	by   []searched
	keys [][]byte
	// entries has those of a single index, and covered says that they have served as the rows.
	entries []*vector.Batch
	covered bool
}

// searched is an access with the number of its entries.
type searched struct {
	access
	entries int
}

// indexSearch finds the index that leaves the fewest rows. It needs no statistics: it reads the matching entries until they are too many.
type indexSearch struct {
	*pathChooser
	// scanned is the rows that a scan would read, or negative until that has been estimated.
	scanned int64
	// share is the cost of a lookup.
	share int64
}

// searchIndexes sets found, or else covering, if an index is of use.
func (c *pathChooser) searchIndexes(accesses []access) (err error) {
	s := indexSearch{c, -1, lookupShare}
	candidates := bounded(accesses)
	branches := c.filter.Alternatives()
	if len(candidates)+len(branches) == 0 {
		return nil
	}
	if len(c.byKey.bounds) > 0 {
		if err := s.estimate(); err != nil || s.scanned <= fewRows {
			return err
		}
	}
	if c.found, err = s.best(candidates, mostLookups); err != nil {
		return err
	}
	s.share = rejectedShare
	for i := 0; i < len(branches) && len(c.found.by) == 0 && err == nil; i++ {
		c.found, err = s.union(branches[i])
	}
	if err != nil {
		return err
	}
	if len(c.found.by) == 0 {
		return s.findCovering(candidates)
	}
	slices.SortFunc(c.found.keys, bytes.Compare)
	c.found.keys = slices.DeleteFunc(slices.CompactFunc(c.found.keys, bytes.Equal), func(k []byte) bool { return !c.byKey.keys.Contains(k) })
	return nil
}

// bounded returns the accesses that restrict a column, those with the most first.
func bounded(accesses []access) []access {
	some := slices.DeleteFunc(slices.Clone(accesses), func(a access) bool { return len(a.bounds) == 0 })
	slices.SortStableFunc(some, func(a, b access) int { return cmp.Compare(len(b.bounds), len(a.bounds)) })
	return some
}

func (s *indexSearch) estimate() (err error) {
	if s.scanned < 0 {
		s.scanned, err = s.read.table.Estimate(nil, s.read.tableKeys)
	}
	return err
}

// best returns the keys of the candidate with the fewest entries, if those are of use and at most so many.
func (s *indexSearch) best(candidates []access, most int) (found foundKeys, _ error) {
	for _, a := range candidates {
		better, err := s.try(a, most)
		switch {
		case errors.Is(err, errTooMany):
			continue
		case err != nil:
			return found, err
		}
		if found, most = better, len(better.keys)-1; len(found.keys) <= fewLookups {
			break
		}
	}
	return found, nil
}

func (s *indexSearch) try(a access, most int) (found foundKeys, _ error) {
	rows := 0
	s.read.from = a.index
	err := s.read.scan(backend.ScanOf(a.keys, false), func(b *vector.Batch) error {
		if found.entries, rows = append(found.entries, b), rows+b.Rows(); rows <= min(fewRows, most) {
			return nil
		}
		if err := s.estimate(); err != nil || rows <= most && int64(rows) <= s.scanned/s.share {
			return err
		}
		return errTooMany
	})
	if err != nil {
		return found, err
	}
	found.by, found.keys = []searched{{a, rows}}, make([][]byte, 0, rows)
	size := 0
	for _, b := range found.entries {
		before := len(found.keys)
		found.keys = a.index.AppendRowKeys(found.keys, b, b.Rows())
		for _, k := range found.keys[before:] {
			size += len(k)
		}
		if size > mostLookupBytes {
			return found, errTooMany
		}
	}
	return found, nil
}

// union returns the keys for the terms of an OR, if each has few by the table's key or by an index.
func (s *indexSearch) union(terms []*expr.Expr) (all foundKeys, _ error) {
	if len(terms) > mostBranches {
		return all, nil
	}
	// Nothing is read until each term is known to have an access.
	candidates := make([][]access, len(terms))
	for i, term := range terms {
		r := restriction{tableScan: s.tableScan, filter: term, mostLookups: s.mostLookups}
		if byKey := r.keyAccess(); byKey.points() || len(byKey.keys) == 0 {
			all.by, all.keys = append(all.by, searched{byKey, len(byKey.prefixes)}), append(all.keys, byKey.prefixes...)
			continue
		}
		for _, x := range s.read.table.Indexes() {
			candidates[i] = append(candidates[i], r.indexAccess(x))
		}
		if candidates[i] = bounded(candidates[i]); len(candidates[i]) == 0 {
			return foundKeys{}, nil
		}
	}
	size := 0
	for _, some := range candidates {
		if len(some) == 0 {
			continue
		}
		found, err := s.best(some, mostLookups-len(all.keys))
		for _, k := range found.keys {
			size += len(k)
		}
		if err != nil || len(found.by) == 0 || size > mostLookupBytes {
			return foundKeys{}, err
		}
		all.by, all.keys = append(all.by, found.by...), append(all.keys, found.keys...)
	}
	if len(all.keys) > fewRows {
		if err := s.estimate(); err != nil || int64(len(all.keys)) > s.scanned/s.share {
			return foundKeys{}, err
		}
	}
	return all, nil
}

// findCovering looks for an index whose entries have all the columns, and are much fewer than the rows.
func (s *indexSearch) findCovering(candidates []access) error {
	if s.ordered || len(s.keyFilters) > 0 || s.read.table.Distributed() {
		return nil
	}
	for i := range candidates {
		a := &candidates[i]
		if s.read.use(a); s.read.looksUp {
			continue
		}
		entries, err := s.read.table.Estimate(a.index, a.keys.Hull())
		if err = cmp.Or(err, s.estimate()); err != nil {
			return err
		}
		if entries*coveringShare <= s.scanned {
			s.covering = a
			break
		}
	}
	return nil
}
