package operators

import (
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// path is how a scan finds its rows.
type path struct {
	// byKey is what the filters leave of the table's own key.
	byKey access
	// found is empty unless indexes have narrowed the keys, and orderings is nil unless they have given the rows.
	found     foundKeys
	orderings []ordering
	// covering, unless it is nil, has entries with all the columns, which are too many to hold.
	covering *access

	// direct says that the rows have been read and filtered. sorted says that they are in the order of the Sort above.
	direct, sorted bool
	rows           []*vector.Batch

	// filtered has the columns that have key filters.
	filtered plan.ColumnSet
}

// keys returns exactly the keys that a fragment must read, since its filter may not check them again.
func (p *path) keys() key.Ranges {
	if len(p.found.by) == 0 {
		return p.byKey.keys
	}
	keys := make(key.Ranges, len(p.found.keys))
	for i, k := range p.found.keys {
		keys[i] = key.Only(k)
	}
	return keys
}

// pathChooser tries the ways to find the rows of a scan, from the cheapest to the dearest.
type pathChooser struct {
	path
	restriction
	read directRead
	// ordered says that the rows must keep the order of the scan.
	ordered bool
}

// choosePath returns the path of a scan with a filter, and the rows too if they are few. With the key filter of a small join, that makes it
// a join by lookups.
func (x *execution) choosePath(t *tableScan, filter *expr.Expr, ordered bool) (*path, error) {
	table := x.table(t.Table)
	c := &pathChooser{restriction: restriction{tableScan: t, filter: filter, mostLookups: fewKeys}, ordered: ordered}
	if table.sample != nil {
		c.mostLookups = int(min(max(table.sample.Rows/(2*lookupShare), fewKeys), mostLookups))
	}
	for _, f := range t.keyFilters {
		c.filtered = c.filtered.Union(plan.SetOf(f.Column))
	}
	c.byKey = c.keyAccess()
	c.read = directRead{tableScan: t, ctx: x.ctx, table: table.Table, tableKeys: c.byKey.keys.Hull(), condition: filter}
	return &c.path, c.choose()
}

func (c *pathChooser) choose() error {
	table := c.read.table
	if len(c.byKey.keys) == 0 {
		return nil
	}
	if c.byKey.points() {
		return c.readKeys(&c.byKey, c.byKey.prefixes)
	}
	accesses := c.withIndexes(c.byKey, table.Indexes())
	orderings := c.usefulOrderings(accesses)
	if orderings != nil && !slices.ContainsFunc(orderings, func(o ordering) bool { return !o.leads(accesses) }) {
		if err := c.seek(orderings); err != nil || c.direct {
			return err
		}
		orderings = nil
	}
	if len(accesses) > 1 && (len(c.keyFilters) > 0 || !c.byKey.guarantees(c.tableScan, c.filter)) {
		if err := c.searchIndexes(accesses[1:]); err != nil {
			return err
		}
	}
	if orderings != nil && (len(c.found.by) == 0 || len(c.found.keys) > int(min(c.Wanted.Count, fewRows))*fewLookups) {
		if err := c.seek(orderings); err != nil || c.direct {
			return err
		}
	}
	switch {
	case len(c.found.by) > 0:
		return c.readFound()
	case c.covering == nil && len(c.byKey.bounds) > 0 && len(c.byKey.keys) == 1 && !table.Distributed():
		return c.tried(c.read.readShortRange(&c.byKey))
	default:
		return nil
	}
}

func (c *pathChooser) usefulOrderings(accesses []access) []ordering {
	if c.Wanted == nil {
		return nil
	}
	orderings := c.restriction.orderings(accesses)
	if orderings != nil && c.Wanted.By == plan.ByLimit && orderings[0].index == nil && c.read.table.Distributed() {
		// A fragment stops as early, and sends only the columns that are needed.
		return nil
	}
	return orderings
}

// tried takes the outcome of a direct read.
func (c *pathChooser) tried(err error) error {
	if errors.Is(err, errTooMany) {
		c.read.rows, c.read.bytes = nil, 0
		return nil
	}
	c.direct, c.rows = true, c.read.rows
	return err
}

func (c *pathChooser) seek(orderings []ordering) error {
	err := c.tried(c.read.seekAll(orderings, len(c.found.keys)))
	if c.direct {
		c.path.orderings, c.sorted = orderings, c.Wanted.By == plan.BySort && orderings[0].sorted()
		c.found, c.covering = foundKeys{}, nil
	}
	return err
}

// readKeys looks some rows up, if they are few and on this node. The keys are in order.
func (c *pathChooser) readKeys(a *access, keys [][]byte) error {
	if len(keys) > fewRows || len(keys) > 1 && c.Reverse || c.read.table.Distributed() {
		return nil
	}
	return c.tried(c.read.readKeys(a, keys))
}

// readFound reads the rows that indexes have found: from the entries, if those have all the columns and the right order.
func (c *pathChooser) readFound() error {
	if len(c.found.by) > 1 || c.found.by[0].index == nil {
		return c.readKeys(new(access), c.found.keys)
	}
	a := &c.found.by[0].access
	inKeyOrder := c.found.by[0].entries == 1 || a.pointParts >= len(a.index.Parts) && len(a.prefixes) == 1 && !c.Reverse
	if c.read.use(a); !c.read.looksUp && (inKeyOrder || !c.ordered) {
		c.found.covered = true
		err := c.tried(c.read.readAll(c.found.entries))
		c.found.covered = c.direct
		return err
	}
	return c.readKeys(a, c.found.keys)
}
