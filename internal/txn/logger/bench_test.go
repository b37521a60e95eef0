package logger

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// BenchmarkAppend makes groups of one-row write sets durable on the real disk, with one sync for each group.
func BenchmarkAppend(b *testing.B) {
	for _, size := range []int{1, 64, 256, 1024} {
		b.Run(fmt.Sprint("group=", size), func(b *testing.B) { benchmarkAppend(b, size) })
	}
}

func benchmarkAppend(b *testing.B, size int) {
	// unflushed is the commits that the log must keep.
	const unflushed = 500_000
	dir := b.TempDir()
	files, err := wal.Open(vfs.Default, dir)
	check.OK(b, err)
	g := New(Config{Node: layout.FirstNode, Layouts: layout.NewKeeper(nil, nil), Files: files})
	r, k, row := Record{Writes: make([]mvcc.Writes, size)}, make([]byte, 8), make([]byte, 100)
	var durable mvcc.Timestamp
	for b.Loop() {
		r.Visible, r.Tickets = r.Newest, r.Tickets[:0]
		for i := range r.Writes {
			r.Newest++
			r.Writes[i] = r.Writes[i][:0].AppendCommit(r.Newest).AppendWrite(1, k, row)
			r.Tickets = r.Tickets.AppendCommit(r.Newest).AppendTicket(mvcc.Ticket(r.Newest))
		}
		check.OK(b, g.Append(b.Context(), r))
		if r.Newest > durable+2*unflushed {
			durable += unflushed
			check.OK(b, files.Cut(durable))
		}
	}
	b.ReportMetric(float64(r.Newest)/b.Elapsed().Seconds(), "writesets/s")

	check.OK(b, files.Close())
	files, err = wal.Open(vfs.Default, dir)
	check.OK(b, err)
	var found mvcc.Timestamp
	check.OK(b, wal.Replay(func(at wal.Position) (wal.Page, error) { return files.Read(at, wal.Wanted{}) }, func(writes mvcc.Writes) error {
		for w := range writes.All() {
			if w.Commit > durable {
				found++
			}
		}
		return nil
	}))
	check.Equal(b, found, r.Newest-durable)
	check.OK(b, files.Close())
}
