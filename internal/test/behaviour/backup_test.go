package behaviour

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func (d *deployment) backup(dir string) kivi.BackupReport {
	d.Helper()
	report, err := d.Backup(d.ctx, dir)
	check.OK(d, err)
	return report
}

func noOverride(*config.Settings) {}

// restored returns a store that is made from a backup.
func (d *deployment) restored(backup string) *deployment {
	d.Helper()
	r := &deployment{T: d.T, ctx: d.ctx, mode: embedded, override: noOverride, dirs: []string{filepath.Join(d.TempDir(), "restored")}}
	check.OK(d, engine.Restore(d.ctx, backup, r.dirs[0]))
	d.Cleanup(r.stop)
	r.start()
	_, err := r.Check(d.ctx)
	check.OK(d, err)
	return r
}

func flipBit(t *testing.T, path string, offset int) {
	data, err := os.ReadFile(path)
	check.OK(t, err)
	data[offset] ^= 1
	check.OK(t, os.WriteFile(path, data, 0o600))
}

func TestABackupIsOneSnapshotWhileAllElseGoesOn(t *testing.T) {
	everywhere(t, flushOften, func(d *deployment) {
		d.openBank()
		d.spread("bank")
		var acknowledged ledger
		var commits atomic.Int64
		busy := *d
		var stop context.CancelFunc
		busy.ctx, stop = context.WithCancel(d.ctx)
		var work sync.WaitGroup
		defer work.Wait()
		defer stop()
		work.Go(func() {
			busy.keepBusy([]*kivi.DB{d.DB}, func(writer int, count int64) {
				acknowledged[writer].Store(count)
				commits.Add(1)
			})
		})
		dir := d.TempDir()
		for range 4 {
			target := commits.Load() + 100
			d.eventually("commits", func() bool { return commits.Load() > target })
			var before ledger
			for w := range before {
				before[w].Store(acknowledged[w].Load())
			}
			check.Equal(d, d.backup(dir).Tables, 2)
			_, err := d.Check(d.ctx)
			check.OK(d, err)
			r := d.restored(dir)
			before.verify(r)
			r.stop()
		}
	})
}

func TestTheBackupOfABusyClusterStartsAnother(t *testing.T) {
	t.Parallel()
	d := deploy(t, remote, flushOften)
	d.openBank()
	d.spread("bank")
	var acknowledged, before ledger
	busy := *d
	var stop context.CancelFunc
	busy.ctx, stop = context.WithCancel(d.ctx)
	var work sync.WaitGroup
	defer work.Wait()
	defer stop()
	work.Go(func() {
		busy.keepBusy([]*kivi.DB{d.DB, d.nodes[0].DB()}, func(writer int, count int64) { acknowledged[writer].Store(count) })
	})
	d.eventually("commits on both nodes", func() bool { return min(acknowledged[0].Load(), acknowledged[1].Load()) > 20 })
	for w := range before {
		before[w].Store(acknowledged[w].Load())
	}
	// As kivi backup does, a new client asks for it.
	operator, dir := d.through(d.dial(0)), t.TempDir()
	operator.backup(dir)
	check.OK(t, operator.Close())
	stop()
	work.Wait()

	root := t.TempDir()
	r := &deployment{T: t, ctx: d.ctx, mode: remote, override: noOverride, dirs: []string{filepath.Join(root, "a"), filepath.Join(root, "b")}}
	check.OK(t, engine.Restore(d.ctx, dir, r.dirs[0]))
	t.Cleanup(r.stop)
	r.start()
	before.verify(r)
	check.OK(t, r.Move(r.ctx, r.partitions("bank")[0].ID, r.addresses[1]))
	r.update(func(tx *kivi.Txn) error { return transfer(tx, 0, accounts-1) })
	check.OK(t, audit(r.ctx, r.DB))
	_, err := r.Check(r.ctx)
	check.OK(t, err)
}

func TestABackupWritesOnlyWhatHasChanged(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		dir := filepath.Join(filepath.Dir(d.dirs[0]), "backup")
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "events", Columns: []kivi.Column{{Name: "n", Type: kivi.Int64}}}))
		d.put("events", 2)
		d.create("empty", 0)
		d.fill(3000, 1)
		d.spread("blobs")
		first := d.backup(dir)
		d.put("blobs", 7, "changed")
		if second := d.backup(dir); first.Written < 3000*blobBytes || second.Written > first.Written/100 || second.Bytes < first.Bytes {
			d.Fatalf("the backups were %+v and %+v", first, second)
		}
		r := d.restored(dir)
		check.Equal(d, r.query("SELECT * FROM blobs"), d.query("SELECT * FROM blobs"))
		check.Equal(d, len(r.partitions("blobs")), 2)
		r.put("events", 1)
		r.create("new", 1)
		r.restart()
		check.Equal(d, r.query("SELECT * FROM events"), ints(1, 2, 1))
		check.Equal(d, r.query("SELECT count(*) FROM empty"), ints(1, 0))

		check.OK(d, d.DropTable(d.ctx, "blobs"))
		d.backup(dir)
		d.backup(dir)
		if size := d.size(".pack"); size > 10<<10 {
			d.Fatalf("the backup keeps %d bytes", size)
		}
	})
}

func TestADamagedBackupIsRefusedAndThenMended(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, standard)
	d.fill(300, 1)
	dir, target := t.TempDir(), filepath.Join(t.TempDir(), "restored")
	refused := func(words ...string) {
		check.Is(t, engine.Restore(d.ctx, dir, target), kivi.ErrCorrupt, words...)
		_, err := os.Stat(target)
		check.Is(t, err, os.ErrNotExist)
	}
	d.backup(dir)
	pack := filepath.Join(dir, "00000001.pack")
	flipBit(t, pack, 200*blobBytes)
	refused(pack, "offset")
	d.backup(dir)
	check.Equal(t, d.restored(dir).query("SELECT * FROM blobs"), d.query("SELECT * FROM blobs"))

	check.OK(t, os.Truncate(pack, 100*blobBytes))
	refused(pack, "offset")
	check.OK(t, os.Remove(pack))
	refused(pack, "missing")
	flipBit(t, filepath.Join(dir, "manifest"), 30)
	refused("manifest")
}

func TestBackupAndRestoreOverwriteNothingElse(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, standard)
	d.create("t", 10)
	dir := t.TempDir()
	check.Is(t, engine.Restore(d.ctx, dir, t.TempDir()), nil, "no backup")
	_, err := d.Backup(d.ctx, d.dirs[0])
	check.Is(t, err, nil, "no part of a backup")
	d.backup(dir)
	check.Is(t, engine.Restore(d.ctx, dir, d.dirs[0]), nil, "not empty")

	// A backup that fails leaves the one before.
	d.fill(400, 1)
	d.damage()
	_, err = d.Backup(d.ctx, dir)
	check.Is(t, err, kivi.ErrCorrupt)
	tables, err := d.restored(dir).Tables(d.ctx)
	check.Equal(t, len(tables), 1)
	ended, cancel := context.WithCancel(d.ctx)
	cancel()
	check.Is(t, errors.Join(err, engine.Restore(ended, dir, t.TempDir())), context.Canceled)
}

func TestCheckReadsPastThePageCache(t *testing.T) {
	everywhere(t, func(s *config.Settings) { s.Shape.LeafRows = 100 }, func(d *deployment) {
		d.fill(500, 1)
		check.OK(d, d.Compact(d.ctx))
		d.query("SELECT max(data) FROM blobs")
		report, err := d.Check(d.ctx)
		if err != nil || report.Partitions != 1 || report.Leaves < 5 || report.Bytes < 500*blobBytes {
			d.Fatalf("got %+v, %v", report, err)
		}
		segments, err := filepath.Glob(filepath.Join(filepath.Dir(d.dirs[0]), "*", "segments", "*"))
		check.OK(d, err)
		for _, offset := range []int{9, 250 * blobBytes} {
			flipBit(d.T, segments[0], offset)
			_, err = d.Check(d.ctx)
			check.Is(d, err, kivi.ErrCorrupt, filepath.Base(segments[0]), "offset")
			flipBit(d.T, segments[0], offset)
		}
	})
}
