package operators

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// remote gives a partial result as the network would: as plain vectors of the promised columns.
type remote struct {
	vector.Stream
	columns []schema.Column
}

func (r remote) Next() (*vector.Batch, error) {
	b, err := r.Stream.Next()
	if b == nil {
		return nil, err
	}
	return batchOf(r.columns, rowsOf(b, r.columns)), nil
}

func rowsOf(b *vector.Batch, columns []schema.Column) (rows []row) {
	if !slices.EqualFunc(b.Columns, columns, func(v vector.Vector, c schema.Column) bool {
		return v.Type == c.Type && v.Len == b.Len && c.Type.Kind != value.Null
	}) {
		panic("a batch does not have the promised columns")
	}
	for i := b.NextLive(0); i >= 0; i = b.NextLive(i + 1) {
		r := make(row, len(columns))
		for c := range r {
			r[c] = b.Columns[c].Value(i)
		}
		rows = append(rows, r)
	}
	return rows
}

var plenty = tempfile.Temporary(func() int64 { return 1 << 40 })

// testStorage is a Storage of fixtures. Every second source is remote: it gets its fragment encoded, and returns plain vectors.
type testStorage struct {
	ctx    context.Context
	tables []*fixture
	space  *tempfile.Space
	// sources stores the rows that a scan asks for.
	sources func(f *fixture, keys key.Ranges, reverse bool) []*source
	// nodes is the number of nodes, which share a large join. slices counts the slices that they have run.
	nodes, slices int
	// onDirect, if set, is told of the keys of each read that needs no fragment, and of how many rows that returns.
	onDirect func(keys key.Ranges, rows int)
}

func (s *testStorage) Nodes() int { return s.nodes }

func (s *testStorage) RunSlices(f *Fragment) (Partials, error) {
	data, err := f.Encode()
	number := -1
	return partialsFunc(func() (vector.Stream, error) {
		if number++; number == f.Slices() {
			return nil, nil
		}
		s.slices++
		find := func(id schema.TableID, _ schema.Generation) (Table, error) {
			return testTable{s, s.tables[slices.IndexFunc(s.tables, func(f *fixture) bool { return f.table.ID == id })]}, nil
		}
		columns, rows, err := (&Engine{Space: s.space}).RunSlice(s.ctx, find, data, Slice{number, f.Slices()})
		return remote{rows, columns}, err
	}), err
}

type partialsFunc func() (vector.Stream, error)

func (f partialsFunc) Next() (vector.Stream, error) { return f() }
func (partialsFunc) Close()                         {}

func (s *testStorage) Table(name string) (Table, error) {
	for _, f := range s.tables {
		if f.table.Name == name {
			return testTable{s, f}, nil
		}
	}
	return nil, errs.ErrNoTable
}

func (s *testStorage) Close() {}

type testTable struct {
	*testStorage
	*fixture
}

func (t testTable) Schema() *schema.Table                           { return t.table }
func (t testTable) Distributed() bool                               { return t.nodes > 1 }
func (t testTable) Estimate(*index.Index, key.Range) (int64, error) { return int64(len(t.rows)), nil }
func (t testTable) Indexes() []*index.Index                         { return nil }

func (t testTable) Scan(_ *index.Index, scan backend.Scan) (vector.Stream, error) {
	scan.Range = key.Range{From: slices.Clone(scan.Range.From), To: slices.Clone(scan.Range.To)}
	return &vector.Batches{t.readDirectly(scan.Within(scan.Range), scan.Reverse, scan.Limit)}, nil
}

func (t testTable) LookUp(_ *index.Index, keys [][]byte, _ []int, _ int) (*vector.Batch, error) {
	var only key.Ranges
	for _, k := range keys {
		only = only.Append(key.Only(slices.Clone(k)))
	}
	return t.readDirectly(only, false, 0), nil
}

func (testTable) KeyBy(*index.Index, []byte) ([]byte, error) { return nil, errors.ErrUnsupported }

func (t testTable) readDirectly(keys key.Ranges, reverse bool, limit int) *vector.Batch {
	rows := t.rowsIn(keys, reverse)
	if rows = rows[:min(len(rows), cmp.Or(limit, len(rows)))]; t.onDirect != nil {
		t.onDirect(keys, len(rows))
	}
	return batchOf(t.table.Columns, rows)
}

func (t testTable) Run(f *Fragment, keys key.Ranges) (Partials, error) {
	return &testPartials{t, f, t.testStorage.sources(t.fixture, keys, f.Reverse()), 0}, nil
}

type testPartials struct {
	testTable
	fragment *Fragment
	all      []*source
	opened   int
}

func (p *testPartials) Close() {}

func (p *testPartials) Next() (vector.Stream, error) {
	if p.opened++; p.opened > len(p.all) {
		return nil, nil
	}
	if p.opened%2 == 1 {
		return p.fragment.Partial(p.ctx, p.space, p.all[p.opened-1]), nil
	}
	data, err := p.fragment.Encode()
	if err != nil {
		return nil, err
	}
	received, err := DecodeFragment(p.ctx, p.space, data, p.table)
	if err != nil {
		return nil, err
	}
	return remote{received.Partial(p.ctx, p.space, p.all[p.opened-1]), p.fragment.PartialColumns()}, nil
}

// result is a query that has been started.
type result struct {
	vector.Stream
	columns []schema.Column
}

func (s *testStorage) start(sql string, args ...value.Value) (r result, _ error) {
	statement, err := sqlparse.Parse(s.ctx, sql)
	if err == nil {
		r.columns, r.Stream, err = (&Engine{Space: s.space, Now: time.Now}).Query(s.ctx, s, statement, args)
	}
	return r, err
}

// collect looks at no batch before it has them all, since they must stay valid.
func (s *testStorage) collect(sql string, args ...value.Value) (rows []row, _ error) {
	r, err := s.start(sql, args...)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	var all []*vector.Batch
	err = drain(context.Background(), r.Next, func(b *vector.Batch) error {
		all = append(all, b)
		return nil
	})
	for _, b := range all {
		rows = append(rows, rowsOf(b, r.columns)...)
	}
	return rows, err
}

func (s *testStorage) mustStart(t testing.TB, sql string) result {
	t.Helper()
	r, err := s.start(sql)
	check.OK(t, err)
	return r
}

// stored returns the fixture's tables, stored in some way.
func (f *fixture) stored(ctx context.Context, l storage) *testStorage {
	return &testStorage{
		ctx: ctx, tables: append([]*fixture{f}, f.others...), space: cmp.Or(l.space, plenty), nodes: l.partitions,
		sources: func(f *fixture, keys key.Ranges, reverse bool) []*source { return f.sourcesOf(keys, reverse, l) },
	}
}

// over returns the fixture's table with the given sources, for one scan, whatever keys that asks for.
func (f *fixture) over(ctx context.Context, sources ...*source) *testStorage {
	s := f.stored(ctx, storage{partitions: len(sources)})
	s.sources = func(*fixture, key.Ranges, bool) []*source { return sources }
	return s
}

func (f *fixture) run(ctx context.Context, l storage, sql string, args ...value.Value) ([]row, error) {
	return f.stored(ctx, l).collect(sql, args...)
}
