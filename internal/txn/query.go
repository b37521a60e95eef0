package txn

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/operators"
)

// An index is used if it leaves few rows, or at most 1/lookupShare of a scan's rows: a lookup costs as much as scanning some hundreds.
const (
	fewRows     = 1024
	lookupShare = 128
	// The keys that an index gives are sent with the query, which bounds them.
	mostLookups     = 1 << 16
	mostLookupBytes = 4 << 20
)

type queryStream struct {
	vector.Stream
	closePartials func()
}

func (s queryStream) Close() {
	s.Stream.Close()
	s.closePartials()
}

// runQuery plans and starts the Query of a statement.
func (tx *Txn) runQuery(s *sqlparse.Statement, args []value.Value) ([]schema.Column, vector.Stream, error) {
	sql := s.Text
	var table *layout.Definition
	p, err := operators.Compile(tx.ctx, sql, args, func(name string) (*schema.Table, error) {
		format, err := tx.Table(name)
		if err == nil {
			table, err = tx.open(format)
		}
		if err != nil {
			return nil, err
		}
		return table.Table, nil
	})
	if err != nil {
		return nil, nil, err
	}
	keys := p.Keys()
	c := chooser{reader: &tx.reader, table: table, query: p.Query(), limit: -1}
	if err := c.choose(); err != nil {
		return nil, nil, err
	}
	if c.lookup != nil {
		p, keys = p.With(c.lookup), c.keys(keys)
	}
	if err := tx.reader.willRead(table.ID, keys); err != nil {
		return nil, nil, err
	}
	partials := new(pieces)
	scan := store.Scan{Scan: backend.ScanOf(keys, p.Query().Reverse), Columns: p.PartialColumns(), Query: &store.Query{Plan: p, SQL: sql, Args: args}}
	if err := partials.start(&tx.reader, table, scan); err != nil {
		return nil, nil, err
	}
	next, closePartials := partials.next, partials.close
	// A query that stops at its limit may never need the later pieces, so it does not fan out.
	if q := p.Query(); q.Limit == plan.NoLimit || q.Aggregation != nil || len(q.Order) > 0 {
		if f := partials.fanOut(); f != nil {
			next, closePartials = f.next, f.close
		}
	}
	return p.Columns(), queryStream{p.Merge(tx.ctx, tx.m.TempSpace, next), closePartials}, nil
}

// chooser finds the index that leaves the fewest rows. It needs no statistics: it reads the matching entries until they are too many.
type chooser struct {
	reader *reader
	table  *layout.Definition
	query  *plan.Plan
	// limit is the number of rows up to which an index is of use, or negative until it has been estimated.
	limit int

	lookup *plan.Lookup
	found  [][]byte
}

type candidate struct {
	index *index.Index
	plan.Access
}

func (c *chooser) choose() error {
	if len(c.table.Indexes) == 0 || c.query.Filter == nil || c.query.Points || len(c.query.Keys) == 0 {
		return nil
	}
	if err := c.reader.snapshot.take(); err != nil {
		return err
	}
	var candidates []candidate
	for _, x := range c.table.Indexes {
		if a := c.query.Through(x); a.Bound() > 0 && c.reader.snapshot.canRead(x) {
			candidates = append(candidates, candidate{x, a})
		}
	}
	if len(candidates) > 0 && c.query.Bound() > 0 {
		if rows, err := c.estimate(); err != nil || rows <= fewRows {
			return err
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(b.Bound(), a.Bound()) })
	for _, candidate := range candidates {
		// One more look at an index costs as much as some lookups.
		const goodEnough = 16
		if err := c.try(candidate); err != nil || c.lookup != nil && c.lookup.Rows <= goodEnough {
			return err
		}
	}
	return nil
}

// estimate returns the rows that a scan would read, and sets the limit by them.
func (c *chooser) estimate() (rows int64, err error) {
	for rest, more := c.query.Keys.Hull(), true; more && err == nil; {
		err = c.reader.route(c.reader.ctx, c.table, func(t *layout.Table, read store.Read) error {
			piece, owner := t.FirstPiece(rest, false)
			client, err := c.reader.storeClient(t, owner)
			if err != nil {
				return err
			}
			some, err := client.Estimate(c.reader.ctx, read, piece)
			if err == nil {
				rows += some
				rest, more = rest.Beyond(piece, false)
			}
			return err
		})
	}
	c.limit = int(min(max(rows/lookupShare, fewRows), mostLookups))
	return rows, err
}

// try makes a candidate the choice if it leaves fewer rows than any so far.
func (c *chooser) try(candidate candidate) error {
	entries, err := c.reader.snapshot.table(candidate.index.Table)
	if err != nil {
		return err
	}
	stream, err := c.reader.scan(entries, backend.ScanOf(candidate.Keys, false))
	if err != nil {
		return err
	}
	defer stream.Close()
	var batches vector.Batches
	rows := 0
	for b, err := stream.Next(); b != nil || err != nil; b, err = stream.Next() {
		if err != nil {
			return err
		}
		if batches, rows = append(batches, b), rows+b.Rows(); rows > fewRows && c.limit < 0 {
			if _, err := c.estimate(); err != nil {
				return err
			}
		}
		if c.limit >= 0 && rows > c.limit {
			return nil
		}
	}
	found, size := make([][]byte, 0, rows), 0
	err = vector.EachRow(c.reader.ctx, &batches, func(b *vector.Batch, at int) (bool, error) {
		k := candidate.index.AppendRowKeyAt(nil, b, at)
		found, size = append(found, k), size+len(k)
		return size <= mostLookupBytes, nil
	})
	if size <= mostLookupBytes {
		c.lookup, c.found, c.limit = &plan.Lookup{Index: candidate.index.Name, Access: candidate.Access, Rows: rows}, found, max(rows-1, 0)
	}
	return err
}

// keys returns the keys that the chosen index has found, as far as they lie within some ranges.
func (c *chooser) keys(within key.Ranges) key.Ranges {
	slices.SortFunc(c.found, bytes.Compare)
	keys := make(key.Ranges, 0, len(c.found))
	for _, k := range c.found {
		if within.Contains(k) {
			keys = append(keys, key.Only(k))
		}
	}
	return keys
}
