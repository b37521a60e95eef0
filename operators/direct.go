package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

const (
	// directBytes bounds the rows that are read directly. They are not charged to a grant.
	directBytes = 4 << 20
	// A range of keys is read directly if it has at most so many rows, in so many leaves.
	shortRange, mostShortLeaves = 2048, 4
)

// directRead gathers the few rows of a scan on the caller's goroutine, as Get and Scan would, which spares a small query the fragment, its
// workers and its memory lease. Its methods return errTooMany if the rows turn out to be too many, or the filter fails on one.
type directRead struct {
	*tableScan
	ctx   context.Context
	table Table
	// tableKeys is what a scan would read, and condition is the scan's filter.
	tableKeys key.Range
	condition *expr.Expr

	// These are set by use. from is nil for the table's key. filter is nil if the access guarantees the condition.
	from    *index.Index
	filter  *expr.Expr
	reads   []int
	looksUp bool

	// rows has the result, in batches with a vector for each column of the table. Those after the first few are copies.
	rows  []*vector.Batch
	bytes int
}

// use prepares to read by an access.
func (d *directRead) use(a *access) {
	columns := d.node.Outputs
	if d.from, d.filter = a.index, d.condition; a.guarantees(d.tableScan, d.condition) {
		d.filter, columns = nil, d.top().Outputs
	}
	d.reads = d.layout.positions(columns)
	d.looksUp = a.index != nil && !a.index.Covers(d.reads)
}

// scan visits the batches of a scan of the rows or the entries.
func (d *directRead) scan(scan backend.Scan, visit func(*vector.Batch) error) error {
	stream, err := d.table.Scan(d.from, scan)
	if err != nil {
		return err
	}
	defer stream.Close()
	for {
		b, err := stream.Next()
		if b == nil {
			return err
		}
		if err := d.ctx.Err(); err != nil {
			return err
		}
		if b.NextLive(0) < 0 {
			continue
		}
		if err := visit(b); err != nil {
			return err
		}
	}
}

// keyAt returns the key of a row or an entry.
func (d *directRead) keyAt(b *vector.Batch, at int) (k []byte) {
	if d.from != nil {
		return d.from.Entries.AppendKeyAt(nil, b.Columns, at)
	}
	for _, position := range d.Table.Key {
		k = key.Append(k, b.Columns[position].Value(at))
	}
	return k
}

// passing returns the rows that pass the filter, for a batch of rows or of entries.
func (d *directRead) passing(b *vector.Batch) (_ *vector.Batch, err error) {
	switch {
	case d.looksUp:
		if b, err = d.lookUp(d.from.AppendRowKeys(nil, b, b.Rows())); err != nil {
			return nil, err
		}
	case d.from != nil:
		b = d.from.RowsOf(b)
	}
	return d.filtered(b)
}

func (d *directRead) lookUp(keys [][]byte) (*vector.Batch, error) {
	b, err := d.table.LookUp(d.from, keys, d.reads, directBytes)
	if b == nil && err == nil {
		err = errTooMany
	}
	return b, err
}

func (d *directRead) filtered(b *vector.Batch) (*vector.Batch, error) {
	if d.filter == nil || b.Len == 0 {
		return b, nil
	}
	if !newSlicer(d.filter, nil, d.reads).fits(b) {
		return nil, errTooMany
	}
	f := d.layout.frame(d.ctx)
	defer f.Release()
	if f.Load(b); f.Filter(d.filter) != nil {
		// The scan raises the error if it reaches the row, and when the caller reads that far.
		return nil, errTooMany
	}
	return &vector.Batch{Len: b.Len, Columns: b.Columns, Live: append(vector.Mask(nil), f.Rows...)}, nil
}

// keep adds rows to the result. A batch may hold on to a whole leaf, so only the first few are kept as they are.
func (d *directRead) keep(b *vector.Batch) error {
	if b.NextLive(0) < 0 {
		return nil
	}
	if len(d.rows) < mostShortLeaves {
		d.rows = append(d.rows, b)
		return nil
	}
	if len(d.rows) == mostShortLeaves || d.rows[len(d.rows)-1].Len >= batchRows {
		d.rows = append(d.rows, vector.NewBatch(d.Table.Columns))
	}
	last, rows := d.rows[len(d.rows)-1], b.LiveRows(nil)
	for id := range d.top().Outputs.All() {
		c := d.layout.position(id)
		before := last.Columns[c].Size()
		last.Columns[c].AppendRows(&b.Columns[c], rows)
		if d.bytes += last.Columns[c].Size() - before; d.bytes > directBytes {
			return errTooMany
		}
	}
	last.Len += len(rows)
	return nil
}

// readKeys reads the rows with some keys, which an access has given.
func (d *directRead) readKeys(a *access, keys [][]byte) error {
	d.use(a)
	b, err := d.lookUp(keys)
	if err != nil {
		return err
	}
	return d.keepPassing(b)
}

// keepPassing keeps those of some rows that pass the filter.
func (d *directRead) keepPassing(b *vector.Batch) (err error) {
	if b, err = d.filtered(b); err != nil {
		return err
	}
	return d.keep(b)
}

// readAll keeps the rows that pass the filter, of some batches of rows or of entries.
func (d *directRead) readAll(all []*vector.Batch) (err error) {
	for _, b := range all {
		if b, err = d.passing(b); err == nil {
			err = d.keep(b)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readShortRange reads all rows in the one range of an access by the table's key.
func (d *directRead) readShortRange(a *access) error {
	d.use(a)
	scan := backend.Scan{Range: a.keys[0], Reverse: d.Reverse, Limit: shortRange + 1}
	var space [2]*vector.Batch
	all, rows := space[:0], 0
	err := d.scan(scan, func(b *vector.Batch) error {
		if all, rows = append(all, b), rows+b.Rows(); rows > shortRange || len(all) > mostShortLeaves {
			return errTooMany
		}
		return nil
	})
	if err != nil {
		return err
	}
	return d.readAll(all)
}
