package server

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/codec"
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
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/test/check"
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
