package txn

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/operators"
)

// runQuery plans and starts the Query of a statement.
func (tx *Txn) runQuery(ctx context.Context, s *sqlparse.Statement, args []value.Value) ([]schema.Column, vector.Stream, error) {
	return tx.m.queries.Query(ctx, &queryStorage{tx: tx, ctx: ctx}, s, args)
}

// queryStorage is an operators.Storage: the tables as a transaction sees them when a query begins.
type queryStorage struct {
	tx     *Txn
	ctx    context.Context
	tables []*queryTable
}

// queryTable is an operators.Table. Its scans may open long after the query has begun, so it holds on to the writes that they must see.
type queryTable struct {
	reader *reader
	ctx    context.Context
	// rows is the start of any scan of the table, and entries has the same for each of its indexes, if the transaction has written.
	rows    pieces
	entries []pieces
}

func (s *queryStorage) Table(name string) (operators.Table, error) {
	format, err := s.tx.Table(name)
	if err != nil {
		return nil, err
	}
	d, err := s.tx.open(format)
	if err != nil {
		return nil, err
	}
	t := &queryTable{reader: &s.tx.reader, ctx: s.ctx}
	s.tables = append(s.tables, t)
	if err := t.rows.start(t.reader, d, store.Scan{}); err != nil || !t.rows.holdsRuns {
		return t, err
	}
	t.entries = make([]pieces, len(d.Indexes))
	for i, x := range d.Indexes {
		entries, err := t.reader.snapshot.table(x.Table)
		if err == nil {
			err = t.entries[i].start(t.reader, entries, store.Scan{})
		}
		if err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (s *queryStorage) Close() {
	for _, t := range s.tables {
		t.rows.Close()
		for i := range t.entries {
			t.entries[i].Close()
		}
	}
}

// mayHaveWrites reports whether the transaction had written anything when the query began.
func (t *queryTable) mayHaveWrites() bool { return t.rows.holdsRuns }

func (t *queryTable) Schema() *schema.Table { return t.rows.table.Table }

func (t *queryTable) Distributed() bool { return t.reader.layouts.Current().Clustered }

func (t *queryTable) Estimate(x *index.Index, keys key.Range) (rows int64, err error) {
	r := t.reader
	all, err := t.piecesOf(x)
	for rest, more := keys, true; more && err == nil; {
		err = r.route(r.ctx, all.table, func(placed *layout.Table, read store.Read) error {
			piece, owner := placed.FirstPiece(rest, false)
			client, err := r.storeClient(placed, owner)
			if err != nil {
				return err
			}
			some, err := client.Estimate(r.ctx, read, piece)
			if err == nil {
				rows += some
				rest, more = rest.Beyond(piece, false)
			}
			return err
		})
	}
	return rows, err
}

func (t *queryTable) Indexes() []*index.Index {
	all, unready := t.rows.table.Indexes, func(x *index.Index) bool { return !t.reader.snapshot.canRead(x) }
	if slices.ContainsFunc(all, unready) {
		return slices.DeleteFunc(slices.Clone(all), unready)
	}
	return all
}

// piecesOf returns the start of any scan of an index, or of the rows if that is nil.
func (t *queryTable) piecesOf(x *index.Index) (pieces, error) {
	switch {
	case x == nil:
		return t.rows, nil
	case t.entries != nil:
		return t.entries[slices.Index(t.rows.table.Indexes, x)], nil
	}
	entries, err := t.reader.snapshot.table(x.Table)
	return pieces{reader: t.reader, table: entries}, err
}

func (t *queryTable) Scan(x *index.Index, scan backend.Scan) (vector.Stream, error) {
	all, err := t.piecesOf(x)
	if err != nil {
		return nil, err
	}
	some := all.over(store.Scan{Scan: scan, Columns: all.table.Columns})
	some.ctx = t.ctx
	return some.openIsolated()
}

func (t *queryTable) LookUp(from *index.Index, keys [][]byte, columns []int, mostBytes int) (*vector.Batch, error) {
	r, table := t.reader, t.rows.table
	if t.mayHaveWrites() || r.options.Isolation != backend.Snapshot || t.Distributed() {
		rows := t.rows.over(store.Scan{Columns: table.Columns})
		rows.ctx = t.ctx
		return rows.lookUp(from, keys, columns, mostBytes)
	}
	rows, bytes := vector.NewBatch(table.Columns), 0
	for _, c := range columns {
		rows.Columns[c].ReserveExactly(len(keys))
	}
	for _, k := range keys {
		found, err := r.fetch(table, k)
		switch {
		case err != nil:
			return nil, err
		case !found.Exists() && from != nil:
			return nil, errIndexDiffers(table, from)
		case !found.Exists():
			continue
		}
		for _, c := range columns {
			v := found.Value(table.Format, c)
			if bytes += len(v.Data); bytes > mostBytes {
				return nil, nil
			}
			rows.Columns[c].Append(v)
		}
		rows.Len++
	}
	return rows, nil
}

func (t *queryTable) Run(f *operators.Fragment, keys key.Ranges) (operators.Partials, error) {
	all := t.rows.over(store.Scan{Scan: backend.ScanOf(keys, f.Reverse()), Fragment: f})
	if all.ctx = t.ctx; f.Sampling() {
		// A sample serves other transactions too.
		all.rest.Private = partition.PrivateWrites{}
	} else if err := t.reader.willRead(all.table.ID, keys); err != nil {
		return nil, err
	}
	// The transaction's writes could change while fragments run, and under Locking so could its snapshot.
	if !f.StopsEarly() && !t.mayHaveWrites() && !t.reader.locking() {
		if fan := all.fanOut(); fan != nil {
			return fan, nil
		}
	}
	return &all, nil
}
