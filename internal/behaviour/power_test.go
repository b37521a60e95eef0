package behaviour

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/setup"
)

// busyUntil works on the bank until happened says so, and then calls then.
func (d *deployment) busyUntil(acknowledged func(int, int64), happened func() bool, then func()) {
	busy := *d
	var stop context.CancelFunc
	busy.ctx, stop = context.WithCancel(d.ctx)
	var work sync.WaitGroup
	work.Go(func() { busy.keepBusy([]*kivi.DB{d.DB}, acknowledged) })
	defer work.Wait()
	defer stop()
	d.eventually("the moment of the fault", happened)
	then()
}

func TestAPowerCutLosesNoCommit(t *testing.T) {
	t.Parallel()
	files := vfs.NewStrictMem()
	d := deploy(t, embedded, func(s *setup.Settings) {
		flushOften(s)
		s.FS = files
	})
	d.openBank()
	var acknowledged ledger
	for round := range int64(6) {
		var commits atomic.Int64
		var cut atomic.Bool
		note := func(writer int, count int64) {
			if commits.Add(1); !cut.Load() {
				acknowledged[writer].Store(count)
			}
		}
		d.busyUntil(note, func() bool { return commits.Load() > 200*round }, func() {
			cut.Store(true)
			files.SetIgnoreSyncs(true)
		})
		d.stop()
		files.ResetToSyncedState()
		files.SetIgnoreSyncs(false)
		d.start()
		acknowledged.verify(d)
	}
}

// fullDisk fails every write once some have gone through.
type fullDisk struct {
	writesLeft, refused atomic.Int64
}

func (f *fullDisk) MaybeError(op errorfs.Op, _ string) error {
	if (op == errorfs.OpFileWrite || op == errorfs.OpCreate) && f.writesLeft.Add(-1) < 0 {
		f.refused.Add(1)
		return syscall.ENOSPC
	}
	return nil
}

func TestAFullDiskLosesNoCommit(t *testing.T) {
	t.Parallel()
	const plenty = 1 << 40
	for writes := int64(0); writes < 600; writes += 37 {
		t.Run(fmt.Sprint("after ", writes), func(t *testing.T) {
			disk := new(fullDisk)
			disk.writesLeft.Store(plenty)
			files := errorfs.Wrap(vfs.NewMem(), disk)
			d := deploy(t, embedded, func(s *setup.Settings) {
				flushOften(s)
				s.FS = files
			})
			d.openBank()
			disk.writesLeft.Store(writes)
			var acknowledged ledger
			note := func(writer int, count int64) { acknowledged[writer].Store(count) }
			d.busyUntil(note, func() bool { return disk.refused.Load() > 0 }, func() {})
			err := d.Update(d.ctx, func(tx *kivi.Txn) error { return tx.Put("counters", 0, acknowledged[0].Load()) })
			if err == nil || errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("a commit on a full disk gave %v", err)
			}
			// Close has the same trouble to report, or none if nothing was left to write.
			_ = d.Close()
			disk.writesLeft.Store(plenty)
			d.start()
			acknowledged.verify(d)
		})
	}
}
