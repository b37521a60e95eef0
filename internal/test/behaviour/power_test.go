package behaviour

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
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

// Package crash cuts the power at every I/O of one writer. Here many writers share their groups.
func TestAPowerCutLosesNoCommit(t *testing.T) {
	t.Parallel()
	files := vfs.NewStrictMem()
	d := deploy(t, embedded, func(s *config.Settings) {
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
