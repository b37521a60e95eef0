package txn

import (
	"context"
	"slices"
	"sync"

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
	storage := storagePool.Get().(*queryStorage)
	storage.tx, storage.ctx, storage.starting = tx, ctx, true
	columns, rows, err := tx.m.queries.Query(ctx, storage, s, args)
	if storage.starting = false; storage.closed {
		clear(storage.first.entries)
		*storage = queryStorage{first: queryTable{entries: storage.first.entries[:0]}}
		storagePool.Put(storage)
	}
	return columns, rows, err
}

// storagePool has the storage of queries that had all their rows when they began.
var storagePool = sync.Pool{New: func() any { return new(queryStorage) }}

// queryStorage is an operators.Storage: the tables as a transaction sees them when a query begins.
type queryStorage struct {
	tx  *Txn
	ctx context.Context
	// starting says that the transaction can't have written since the query began.
	starting, closed bool
	// first is here to save most queries an allocation.
	first  queryTable
	others []*queryTable
}

// queryTable is an operators.Table. Its scans may open long after the query has begun, so it holds on to the writes that they must see.
type queryTable struct {
	reader *reader
	ctx    context.Context
	// storage is nil in a slice of another node's query.
	storage *queryStorage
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
	t := &s.first
	if t.storage != nil {
		t = new(queryTable)
		s.others = append(s.others, t)
	}
	t.reader, t.ctx, t.storage = &s.tx.reader, s.ctx, s
	if err := t.rows.start(t.reader, d, store.Scan{}); err != nil || !t.rows.holdsRuns {
		return t, err
	}
	t.entries = append(t.entries, make([]pieces, len(d.Indexes))...)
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
	s.closed = true
	s.first.close()
	for _, t := range s.others {
		t.close()
	}
}

func (t *queryTable) close() {
	t.rows.Close()
	for i := range t.entries {
		t.entries[i].Close()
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
	case t.mayHaveWrites():
		return t.entries[slices.Index(t.rows.table.Indexes, x)], nil
	}
	entries, err := t.reader.snapshot.table(x.Table)
	return pieces{reader: t.reader, table: entries}, err
}

func (t *queryTable) Scan(x *index.Index, scan backend.Scan) (vector.Stream, error) {
	some, err := t.piecesOf(x)
	if err != nil {
		return nil, err
	}
	// This is pieces.over, in place.
	some.ctx, some.rest.Scan, some.rest.Columns, some.more, some.holdsRuns = t.ctx, scan, some.table.Columns, !scan.Range.Empty(), false
	return some.openIsolated()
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
