package sortedrun

import (
	"bytes"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/cockroachdb/pebble"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Run is a File with its in-memory index. It has at most one write for each key, and never changes.
type Run struct {
	*File
	tables map[schema.TableID]*section
}

// section is the pages of one table.
type section struct {
	pages []page
	// end is just above the last key.
	end []byte
	// recent is the block that Get has read last, since a statement often asks for many keys in a row.
	recent atomic.Pointer[recentBlock]
}

type recentBlock struct {
	*block
	writes mvcc.Writes
}

type page struct {
	first, filter []byte
	offset        int64
	bytes         int
	// blocks is nil for the page of a large row.
	blocks     []block
	separators []byte
}

// Bounds returns, for each table, the least range that holds its keys.
func (r *Run) Bounds() map[schema.TableID]key.Range {
	bounds := make(map[schema.TableID]key.Range, len(r.tables))
	for table, s := range r.tables {
		bounds[table] = key.Range{From: s.pages[0].first, To: s.end}
	}
	return bounds
}

// Writes reports whether the run has a key of a table.
func (r *Run) Writes(table schema.TableID) bool { return r.tables[table] != nil }

// within returns the pages that may have keys in a range.
func (r *Run) within(table schema.TableID, keys key.Range) []page {
	s := r.tables[table]
	if s == nil || bytes.Compare(keys.From, s.end) >= 0 {
		return nil
	}
	pages := s.pages[max(s.after(keys.From)-1, 0):]
	return pages[:sort.Search(len(pages), func(i int) bool { return !keys.EndsAfter(pages[i].first) })]
}

// after returns the first page that starts above k.
func (s *section) after(k []byte) int {
	return sort.Search(len(s.pages), func(i int) bool { return bytes.Compare(s.pages[i].first, k) > 0 })
}

// pageOf returns the page that may have a key, or nil.
func (r *Run) pageOf(table schema.TableID, k []byte) *page {
	s := r.tables[table]
	if s == nil || bytes.Compare(k, s.end) >= 0 {
		return nil
	}
	i, hash := s.after(k)-1, filterKey(k)
	if i < 0 || !filters.MayContain(pebble.TableFilter, s.pages[i].filter, hash[:]) {
		return nil
	}
	return &s.pages[i]
}

// GetBytes bounds the number of bytes that Get would read.
func (r *Run) GetBytes(table schema.TableID, k []byte) int {
	if p := r.pageOf(table, k); p != nil {
		return p.bytes
	}
	return 0
}

// Get returns the row written for a key, which is nil for a delete, and whether the run has the key.
func (r *Run) Get(table schema.TableID, k []byte) (row []byte, written bool, _ error) {
	p := r.pageOf(table, k)
	if p == nil {
		return nil, false, nil
	}
	writes, err := r.writesNear(r.tables[table], p, k)
	for w := range writes.All() {
		if bytes.Equal(w.Key, k) {
			if len(w.Row) < partBytes {
				// A subslice would keep the whole page in memory.
				w.Row = slices.Clone(w.Row)
			}
			return w.Row, true, nil
		}
	}
	return nil, false, err
}

// collectBytes is about the most that Collect reads. Each worker of a query holds the results of many calls at once.
const collectBytes = 128 << 10

// Collect returns the first writes in a range, in key order or in reverse, without timestamps. It reads whole pages until it has enough
// writes, and reports whether more pages remain.
func (r *Run) Collect(table schema.TableID, keys key.Range, reverse bool, enough int) (versions []mvcc.Version, more bool, _ error) {
	pages := r.within(table, keys)
	for size := 0; len(pages) > 0 && len(versions) < enough && (size < collectBytes || len(versions) == 0); {
		var p page
		if last := len(pages) - 1; reverse {
			p, pages = pages[last], pages[:last]
		} else {
			p, pages = pages[0], pages[1:]
		}
		writes, err := r.readPage(p.offset)
		if err != nil {
			return nil, false, err
		}
		start := len(versions)
		for w := range writes.All() {
			if keys.Contains(w.Key) {
				versions = append(versions, w.Version)
			}
		}
		if size += len(writes); reverse {
			slices.Reverse(versions[start:])
		}
	}
	return versions, len(pages) > 0, nil
}
