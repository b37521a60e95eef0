package server

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/operators"
)

// Any request gets a result or a reason, and leaves a node that still flushes and reads.
// The calls that name an address are left out, since the node would dial it.
func FuzzRequest(f *testing.F) {
	ctx := config.WithOverride(f.Context(), func(s *config.Settings) { s.FS = vfs.NewMem() })
	n, err := Start(ctx, Options{Dir: "/fuzz", Listen: "127.0.0.1:0"})
	check.OK(f, err)
	f.Cleanup(func() { check.OK(f, n.Close()) })
	columns := []kivi.Column{{Name: "k", Type: kivi.Int64}, {Name: "s", Type: kivi.String}}
	check.OK(f, n.db.CreateTable(f.Context(), kivi.Schema{Name: "t", Columns: columns, Key: []string{"k"}}))
	check.OK(f, n.db.CreateTable(f.Context(), kivi.Schema{Name: "u", Columns: columns, Key: []string{"k"}}))
	check.OK(f, n.db.CreateIndex(f.Context(), "u", kivi.Index{Name: "x", Columns: []string{"s"}, Unique: true}))
	check.OK(f, n.db.Update(f.Context(), func(tx *kivi.Txn) error { return tx.Put("t", 1, "one") }))
	table, indexed := n.layouts.Current().Tables()[0], n.layouts.Current().Tables()[1].Definition()

	k := key.Append(nil, value.OfInt(2))
	row := table.Set(table.Set(table.Start(nil, 0), 0, value.OfInt(2)), 1, value.OfString("two"))
	writes := mvcc.Writes(nil).AppendCommit(1).AppendWrite(table.ID, k, row)
	scan := backend.Scan{Range: key.Range{To: key.Next(k)}, Reverse: true, Limit: 2}
	const sql = "SELECT s, count(*), max(?) FROM t WHERE k < ? GROUP BY s"
	args := []value.Value{value.OfString("x"), value.OfInt(7)}
	begin := &backend.TxnOptions{Deferred: true}
	read := store.Read{Table: table.ID, View: layout.View{Snapshot: mvcc.Latest}}
	rangeDelete := mvcc.Writes(nil).AppendWrite(indexed.ID, k, row).Append(mvcc.DeleteRange(indexed.ID, mvcc.RangeTombstone{Keys: key.Range{From: k}}))
	batch := vector.NewBatch(table.Columns)
	batch.Columns[0].Append(value.OfInt(3))
	batch.Columns[1].Append(value.OfString("three"))
	batch.Len = 1
	arrow, _, err := arrowconv.Encode(table.Columns, &vector.Batches{batch}, math.MaxInt)
	check.OK(f, err)
	draft := indexed.Clone()
	draft.Name = "v"
	calls := []struct {
		name string
		seed []byte
	}{
		{string(wire.Hello), codec.Encode(wire.Greeting{Protocol: wire.Protocol})},
		{string(wire.CreateTable), codec.Encode(table.Table)},
		{string(wire.Partitions), codec.Encode("t")},
		{string(wire.Fetch), codec.Encode(1)},
		{string(wire.Table), codec.Encode(wire.Step{Begin: begin, Text: "t", Close: []wire.CursorID{1}})},
		{string(wire.Get), codec.Encode(wire.Step{Begin: begin, Table: table.ID, Key: k, Lock: true})},
		{string(wire.Add), codec.Encode(wire.Step{Begin: begin, Table: table.ID, Key: k, Column: 1, Amount: 1})},
		{string(wire.Insert), codec.Encode(wire.Step{Begin: begin, Table: table.ID, Key: k, Row: row, WantGap: true})},
		{string(wire.Scan), codec.Encode(wire.Step{Begin: begin, Writes: writes, Table: table.ID, Scan: &scan})},
		{string(wire.Query), codec.Encode(wire.Step{Begin: begin, Writes: writes, Text: sql, Args: args})},
		{string(wire.Commit), codec.Encode(wire.Step{Begin: begin, Writes: writes})},
		{string(getCall), codec.Encode(getRequest{read, k})},
		{string(scanCall), codec.Encode(scanRequest{Read: read, Scan: scan, Own: writes})},
		{string(sizesCall), codec.Encode(sizesRequest{1, table.ID})},
		{string(readLogCall), codec.Encode(readLogRequest{Wanted: wal.Wanted{Above: 1}})},
		{string(wire.Put), codec.Encode(wire.Step{Begin: begin, Table: indexed.ID, Key: k, Row: row})},
		{string(wire.Commit), codec.Encode(wire.Step{Begin: begin, Writes: rangeDelete, Assumes: map[schema.TableID]schema.Generation{indexed.ID: indexed.Generation}})},
		{string(wire.Scan), codec.Encode(wire.Step{Begin: begin, Writes: rangeDelete, Table: indexed.ID, Scan: &backend.Scan{Index: indexed.Indexes[0].Table}})},
		{string(wire.Load), codec.Encode(wire.Step{Begin: begin, Table: table.ID, Arrow: arrow})},
		{string(wire.Create), codec.Encode(wire.Step{Begin: begin, Schema: draft})},
		{string(wire.TxnTables), codec.Encode(wire.Step{Begin: begin})},
		{string(scanCall), codec.Encode(scanRequest{Read: read, Scan: backend.ScanOf(key.Ranges{key.Only(k)}, false), Own: rangeDelete})},
		{string(estimateCall), codec.Encode(rangeRequest{read, scan.Range})},
		{string(fragmentCall), codec.Encode(scanRequest{Read: read, Own: writes, Fragment: joinFragment(f, n, read, table.Table)})},
	}
	for i, call := range calls {
		f.Add(uint8(i), call.seed)
	}
	f.Fuzz(func(t *testing.T, call uint8, data []byte) {
		// A request may ask to wait for a time that is far off.
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		s, name := &session{Node: n, access: access{right: auth.Node}, peer: new(peerGreeting)}, calls[int(call)%len(calls)].name
		reply := handlers().Answer(ctx, s, []byte(name), data, nil)
		if name == string(wire.Load) || name == string(wire.Put) {
			name, reply = string(wire.Commit), append(reply, handlers().Answer(ctx, s, []byte(wire.Commit), codec.Encode(wire.Step{}), nil)...)
		}
		if s.rollback(); strings.Contains(string(reply), "internal error, please report it") {
			t.Fatalf("%s: %q", name, reply)
		}
		if name == string(wire.Commit) {
			check.OK(t, n.store.Flush(t.Context()))
			_, err := n.db.Check(t.Context())
			check.OK(t, err)
			check.OK(t, n.db.View(t.Context(), func(tx *kivi.Txn) error {
				rows, err := tx.Query("SELECT max(s) FROM t")
				check.OK(t, err)
				check.Equal(t, rows.Next(), true)
				return rows.Close()
			}))
		}
	})
}

// joinFragment returns the fragment that probes a join of a table with itself, which carries the hash table and a key filter.
func joinFragment(f *testing.F, n *Node, read store.Read, table *schema.Table) []byte {
	statement, err := sqlparse.Parse(f.Context(), "SELECT a.s, count(*), max(b.k) FROM t a JOIN t b ON a.s = b.s AND a.k <= b.k GROUP BY a.s")
	check.OK(f, err)
	recorder := &fragmentRecorder{ctx: f.Context(), node: n, read: read, table: table}
	_, rows, err := (&operators.Engine{Space: n.store.TempSpace()}).Query(f.Context(), recorder, statement, nil)
	check.OK(f, err)
	defer rows.Close()
	batch, err := rows.Next()
	check.OK(f, err)
	check.Equal(f, batch.Rows(), 1)
	// The first fragment reads the build side.
	check.Equal(f, len(recorder.fragments), 2)
	return recorder.fragments[1]
}

// fragmentRecorder is an operators.Storage and its only table. It runs fragments on one node, and keeps them as they would be sent.
type fragmentRecorder struct {
	operators.Storage
	ctx       context.Context
	node      *Node
	read      store.Read
	table     *schema.Table
	fragments [][]byte
}

func (r *fragmentRecorder) Table(string) (operators.Table, error) { return r, nil }
func (r *fragmentRecorder) Nodes() int                            { return 1 }
func (r *fragmentRecorder) Close()                                {}
func (r *fragmentRecorder) Schema() *schema.Table                 { return r.table }
func (r *fragmentRecorder) Distributed() bool                     { return true }
func (r *fragmentRecorder) Indexes() []*index.Index               { return nil }

func (r *fragmentRecorder) Estimate(*index.Index, key.Range) (int64, error) { return 1, nil }

func (r *fragmentRecorder) Scan(*index.Index, backend.Scan) (vector.Stream, error) {
	return nil, errors.ErrUnsupported
}

func (r *fragmentRecorder) LookUp(*index.Index, [][]byte, []int, int) (*vector.Batch, error) {
	return nil, errors.ErrUnsupported
}

func (r *fragmentRecorder) KeyBy(*index.Index, []byte) ([]byte, error) {
	return nil, errors.ErrUnsupported
}

func (r *fragmentRecorder) Run(f *operators.Fragment, keys key.Ranges) (operators.Partials, error) {
	data, err := f.Encode()
	if err != nil {
		return nil, err
	}
	if !f.Sampling() {
		r.fragments = append(r.fragments, data)
	}
	stream, err := r.node.node.Local().Scan(r.ctx, store.Scan{Read: r.read, Scan: backend.ScanOf(keys, false), Fragment: f, Columns: f.PartialColumns()})
	return &onePartial{stream}, err
}

type onePartial struct{ stream vector.Stream }

func (p *onePartial) Next() (stream vector.Stream, _ error) {
	stream, p.stream = p.stream, nil
	return stream, nil
}

func (p *onePartial) Close() {
	if p.stream != nil {
		p.stream.Close()
	}
}
