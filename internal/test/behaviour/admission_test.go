package behaviour

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const (
	largeRowBytes = 9 << 20
	largeCallers  = 6
)

// crowd counts how many are at one step at once. The step is slow, so that all meet there who can.
type crowd struct {
	mu        sync.Mutex
	now, most int
}

func (c *crowd) pass() {
	c.add(1)
	time.Sleep(100 * time.Millisecond)
	c.add(-1)
}

func (c *crowd) add(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.now += n
	c.most = max(c.most, c.now)
}

// takeMost returns the most since the last call.
func (c *crowd) takeMost() (most int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	most, c.most = c.most, 0
	return most
}

// largeRowDisk watches the steps at which a large row is in memory: the start of its run, and the read of its leaf.
type largeRowDisk struct {
	vfs.FS
	*largeRowSteps
}

type largeRowSteps struct {
	writers, readers crowd
	leafReads        atomic.Int64
}

func (d largeRowDisk) Create(name string) (vfs.File, error) {
	if strings.HasSuffix(name, ".run") {
		d.writers.pass()
	}
	file, err := d.FS.Create(name)
	return d.watch(name, file), err
}

func (d largeRowDisk) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := d.FS.Open(name, options...)
	return d.watch(name, file), err
}

func (d largeRowDisk) watch(name string, file vfs.File) vfs.File {
	if file == nil || !strings.HasSuffix(name, ".seg") {
		return file
	}
	return largeRowFile{file, d.largeRowSteps}
}

type largeRowFile struct {
	vfs.File
	*largeRowSteps
}

func (f largeRowFile) ReadAt(p []byte, offset int64) (int, error) {
	if len(p) >= largeRowBytes {
		f.leafReads.Add(1)
		f.readers.pass()
	}
	return f.File.ReadAt(p, offset)
}

func deployForLargeRows(t *testing.T, m mode) (*deployment, *largeRowSteps) {
	steps := new(largeRowSteps)
	d := deploy(t, m, func(s *config.Settings) { s.MemoryBytes, s.FS = 32<<20, largeRowDisk{s.FS, steps} })
	d.fill(0, 0)
	return d, steps
}

func largeRow(seed int) []byte {
	data := make([]byte, largeRowBytes)
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(data)
	return data
}

func (d *deployment) allCall(options kivi.TxnOptions, call func(tx *kivi.Txn, id int) error) {
	d.Helper()
	var calls errgroup.Group
	for id := range largeCallers {
		calls.Go(func() error { return d.DB.Run(d.ctx, options, func(tx *kivi.Txn) error { return call(tx, id) }) })
	}
	check.OK(d, calls.Wait())
}

var errWrongLargeRow = errors.New("a large row has changed")

func getLargeRow(tx *kivi.Txn, id int) error {
	row, err := tx.Get("blobs", id)
	if err == nil && !bytes.Equal(row.Bytes(1), largeRow(id)) {
		return errWrongLargeRow
	}
	return err
}

func scanLargeRow(tx *kivi.Txn, id int) error {
	result, err := collect(tx.Scan("blobs", kivi.Range{From: []any{id}, To: []any{id + 1}}))
	if err == nil && (len(result) != 1 || !bytes.Equal(result[0][1].([]byte), largeRow(id))) {
		return errWrongLargeRow
	}
	return err
}

func TestLargeWritesAndRepliesTakeTurns(t *testing.T) {
	t.Parallel()
	for _, m := range []mode{embedded, remote} {
		t.Run(string(m), func(t *testing.T) {
			d, steps := deployForLargeRows(t, m)
			// One is at work, and on a slow machine another may be overdue. Two nodes have twice that.
			few := func(what string, c *crowd) {
				if most := c.takeMost(); most == 0 || most > 2*max(len(d.nodes), 1) {
					t.Errorf("%d of %d %s had their rows in memory at once", most, largeCallers, what)
				}
			}
			d.allCall(kivi.TxnOptions{}, func(tx *kivi.Txn, id int) error { return tx.Put("blobs", id, largeRow(id)) })
			few("puts", &steps.writers)
			check.OK(d, d.Compact(d.ctx))
			if m == embedded {
				d.allCall(kivi.TxnOptions{ReadOnly: true}, getLargeRow)
				return
			}
			for node := range d.nodes {
				client := d.through(d.dial(node))
				steps.readers.takeMost()
				client.allCall(kivi.TxnOptions{ReadOnly: true}, getLargeRow)
				few("gets", &steps.readers)
				client.allCall(kivi.TxnOptions{ReadOnly: true}, scanLargeRow)
				few("scans", &steps.readers)
				check.OK(d, client.Close())
			}
		})
	}
}

func TestAFlushReadsNoLargeRowThatItKeepsOrReplaces(t *testing.T) {
	t.Parallel()
	d, steps := deployForLargeRows(t, embedded)
	d.put("blobs", 1, largeRow(7))
	d.restart()
	d.put("blobs", 0, []byte("before"))
	d.put("blobs", 2, []byte("after"))
	d.restart()
	d.put("blobs", 1, largeRow(1))
	d.restart()
	check.Equal(d, steps.leafReads.Load(), 0)
	check.OK(d, d.View(d.ctx, func(tx *kivi.Txn) error { return getLargeRow(tx, 1) }))
	check.Equal(d, d.query("SELECT id, length(data) FROM blobs"), ints(2, 0, 6, 1, largeRowBytes, 2, 5))
	_, err := d.Check(d.ctx)
	check.OK(d, err)
}

func TestOneTransactionMergesLargeRowsWithSmallOnes(t *testing.T) {
	t.Parallel()
	d, _ := deployForLargeRows(t, embedded)
	d.update(func(tx *kivi.Txn) error {
		return errors.Join(
			tx.Put("blobs", 2, []byte("replaced")), tx.Put("blobs", 5, []byte("kept")), tx.Put("blobs", 2, largeRow(2)), tx.Put("blobs", 3, largeRow(3)),
			tx.Put("blobs", 1, largeRow(9)), tx.Put("blobs", 1, largeRow(1)), tx.Delete("blobs", 3), getLargeRow(tx, 1), scanLargeRow(tx, 2))
	})
	d.restart()
	check.OK(d, d.View(d.ctx, func(tx *kivi.Txn) error { return errors.Join(getLargeRow(tx, 1), getLargeRow(tx, 2)) }))
	check.Equal(d, d.query("SELECT id, length(data) FROM blobs"), ints(2, 1, largeRowBytes, 2, largeRowBytes, 5, 4))
}

func TestALargeWriteThatWaitsForALockDoesNotBlockItsHolderForGood(t *testing.T) {
	simulate(t, 0, 1, func(f *fleet) {
		f.tune = func(s *config.Settings) { s.MemoryBytes = 32 << 20 }
		f.boot(f.addMachine())
		f.fill(0, 0)
		locking := kivi.TxnOptions{Isolation: kivi.Locking}
		older, err := f.Begin(f.ctx, locking)
		check.OK(f, err)
		time.Sleep(time.Second)
		holder, err := f.Begin(f.ctx, locking)
		check.OK(f, err)
		check.OK(f, holder.Put("blobs", 0, []byte("locked")))
		var waiter errgroup.Group
		waiter.Go(func() error { return errors.Join(older.Put("blobs", 0, largeRow(0)), older.Commit()) })
		time.Sleep(time.Second)
		check.OK(f, errors.Join(holder.Put("blobs", 1, largeRow(1)), holder.Commit()))
		check.OK(f, waiter.Wait())
	})
}
