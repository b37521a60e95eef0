package operators

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// An index is used if it leaves few rows, or at most 1/lookupShare of a scan's rows: a lookup costs as much as scanning some hundreds.
const (
	fewRows     = 1024
	lookupShare = 128
	// The keys that an index gives are sent with the fragment, which bounds them.
	mostLookups     = 1 << 16
	mostLookupBytes = 4 << 20
)

// path is how a scan finds its rows.
type path struct {
	// keys is exactly the keys to read, since the filter may not check them again.
	keys key.Ranges
	// byKey is what the filters leave of the table's own key.
	byKey access
	// index is nil unless one has narrowed the keys. It has had so many entries in the ranges of byIndex.
	index   *index.Index
	byIndex access
	entries int
	// filtered has the columns that have key filters.
	filtered plan.ColumnSet
}

// guarantees reports whether every row of the path passes a filter.
func (p *path) guarantees(t *tableScan, filter *expr.Expr) bool {
	bound := make([]int, len(p.byKey.bounds))
	for i, b := range p.byKey.bounds {
		bound[i] = int(t.id(b.position))
	}
	return filter.OnlyBounds(bound)
}

// chooser finds the index that leaves the fewest rows. It needs no statistics: it reads the matching entries until they are too many.
type chooser struct {
	ctx   context.Context
	table Table
	*path
	// limit is the number of rows up to which an index is of use, or negative until it has been estimated.
	limit int
	found [][]byte
}

// choosePath returns the keys that a scan with a filter must read. With the key filter of a small join, that makes it a join by lookups.
func (x *execution) choosePath(table *openTable, t *tableScan, filter *expr.Expr) (*path, error) {
	r := restriction{tableScan: t, filter: filter, mostLookups: fewKeys}
	if table.sample != nil {
		r.mostLookups = int(min(max(table.sample.Rows/(2*lookupShare), fewKeys), mostLookups))
	}
	p := &path{byKey: r.keyAccess()}
	for _, f := range t.keyFilters {
		p.filtered = p.filtered.Union(plan.SetOf(f.Column))
	}
	if p.keys = p.byKey.keys; len(t.Table.Indexes) == 0 || p.byKey.points || len(p.keys) == 0 || len(t.keyFilters) == 0 && p.guarantees(t, filter) {
		return p, nil
	}
	c := chooser{ctx: x.ctx, table: table, path: p, limit: -1}
	if err := c.choose(&r); err != nil || p.index == nil {
		return p, err
	}
	slices.SortFunc(c.found, bytes.Compare)
	p.keys = make(key.Ranges, 0, len(c.found))
	for _, k := range c.found {
		if p.byKey.keys.Contains(k) {
			p.keys = append(p.keys, key.Only(k))
		}
	}
	return p, nil
}

type candidate struct {
	index *index.Index
	access
}

func (c *chooser) choose(r *restriction) error {
	var candidates []candidate
	for _, x := range c.table.Indexes() {
		if a := r.accessOf(x.Parts); len(a.bounds) > 0 {
			candidates = append(candidates, candidate{x, a})
		}
	}
	if len(candidates) > 0 && len(c.byKey.bounds) > 0 {
		if rows, err := c.estimate(); err != nil || rows <= fewRows {
			return err
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(len(b.bounds), len(a.bounds)) })
	for _, candidate := range candidates {
		// One more look at an index costs as much as some lookups.
		const goodEnough = 16
		if err := c.try(candidate); err != nil || c.index != nil && c.entries <= goodEnough {
			return err
		}
	}
	return nil
}

// estimate returns the rows that a scan would read, and sets the limit by them.
func (c *chooser) estimate() (int64, error) {
	rows, err := c.table.Estimate(c.keys.Hull())
	c.limit = int(min(max(rows/lookupShare, fewRows), mostLookups))
	return rows, err
}

// try makes a candidate the choice if it leaves fewer rows than any so far.
func (c *chooser) try(candidate candidate) error {
	stream, err := c.table.Entries(candidate.index, candidate.keys)
	if err != nil {
		return err
	}
	defer stream.Close()
	var entries vector.Batches
	rows := 0
	for b, err := stream.Next(); b != nil || err != nil; b, err = stream.Next() {
		if err != nil {
			return err
		}
		if entries, rows = append(entries, b), rows+b.Rows(); rows > fewRows && c.limit < 0 {
			if _, err := c.estimate(); err != nil {
				return err
			}
		}
		if c.limit >= 0 && rows > c.limit {
			return nil
		}
	}
	found, size := make([][]byte, 0, rows), 0
	err = vector.EachRow(c.ctx, &entries, func(b *vector.Batch, at int) (bool, error) {
		k := candidate.index.AppendRowKeyAt(nil, b, at)
		found, size = append(found, k), size+len(k)
		return size <= mostLookupBytes, nil
	})
	if size <= mostLookupBytes {
		c.index, c.byIndex, c.entries, c.found, c.limit = candidate.index, candidate.access, rows, found, max(rows-1, 0)
	}
	return err
}
