package behaviour

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// spillWatch sees the writes to the files of queries, and can fail them.
type spillWatch struct {
	writes  atomic.Int64
	onWrite atomic.Pointer[func(path string) error]
}

func (w *spillWatch) MaybeError(op errorfs.Op, path string) error {
	if op != errorfs.OpFileWrite || !strings.HasSuffix(path, ".spill") {
		return nil
	}
	w.writes.Add(1)
	if onWrite := w.onWrite.Load(); onWrite != nil {
		return (*onWrite)(path)
	}
	return nil
}

func (w *spillWatch) deploy(t *testing.T, m mode, tune func(*config.Settings)) *deployment {
	metadata := new(memmeta.Store)
	return deploy(t, m, func(s *config.Settings) {
		s.FS, s.Metadata = errorfs.Wrap(vfs.Default, w), metadata
		tune(s)
	})
}

func littleScratch(s *config.Settings) { s.Shape.LeafRows, s.QueryLimit = 256, 64<<10 }

func (d *deployment) spillFiles() []string {
	files, err := filepath.Glob(filepath.Join(filepath.Dir(d.dirs[0]), "*", "spill", "*"))
	check.OK(d, err)
	return files
}

func TestWideGroupsSpill(t *testing.T) {
	t.Parallel()
	const groups = 20_000
	padding := strings.Repeat("x", 10_000)
	text := func(id int64) string { return fmt.Sprintf("%06d", id) + padding }
	var watch spillWatch
	d := watch.deploy(t, embedded, func(s *config.Settings) { s.MemoryBytes = 64 << 20 })
	check.OK(t, d.CreateTable(d.ctx, kivi.Schema{Name: "t", Key: []string{"id"}, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "s", Type: kivi.String}}}))
	// The first thousand groups have a second row.
	for from := int64(0); from <= groups; from += 1000 {
		d.update(func(tx *kivi.Txn) (err error) {
			for id := from; id < from+1000 && err == nil; id++ {
				err = tx.Put("t", id, text(id))
			}
			return err
		})
	}
	for _, m := range []mode{embedded, remote} {
		if d.mode = m; m == remote {
			d.restart()
		}
		seen := map[int64]bool{}
		check.OK(t, d.View(d.ctx, func(tx *kivi.Txn) error {
			rows, err := tx.Query("SELECT id % ? AS g, max(s) FROM t GROUP BY g", groups)
			check.OK(t, err)
			for rows.Next() {
				group := rows.Row().Int64(0)
				last := group
				if group < 1000 {
					last += groups
				}
				if seen[group] || rows.Row().Text(1) != text(last) {
					t.Fatalf("%s: group %d is repeated, or has %.20s", m, group, rows.Row().Text(1))
				}
				seen[group] = true
			}
			return rows.Err()
		}))
		if writes := watch.writes.Swap(0); len(seen) != groups || writes == 0 || len(d.spillFiles()) > 0 {
			t.Errorf("%s: got %d groups after %d writes, and the files %v are left", m, len(seen), writes, d.spillFiles())
		}
	}
}

var spillingQueries = []string{
	"SELECT id FROM t ORDER BY -n", "SELECT max(id) FROM t GROUP BY n * 1000", "SELECT DISTINCT n * 1000 FROM t",
}

func TestFullDiskFailsOnlyTheQuery(t *testing.T) {
	t.Parallel()
	for _, m := range []mode{embedded, remote} {
		var watch spillWatch
		d := watch.deploy(t, m, littleScratch)
		d.create("t", 10_000)
		d.spread("t")
		for _, sql := range spillingQueries {
			watch.onWrite.Store(new(func(path string) error { return &os.PathError{Op: "write", Path: path, Err: syscall.ENOSPC} }))
			_, err := d.tryQuery(sql)
			check.Is(t, err, nil, "can't spill to disk", syscall.ENOSPC.Error())
			d.eventually("the files to go", func() bool { return len(d.spillFiles()) == 0 })
			watch.onWrite.Store(nil)
			d.put("t", 0, 0)
			check.Equal(t, len(d.query(sql)), 10_000)
		}
	}
}

func TestReadOnlyStoreSpillsElsewhere(t *testing.T) {
	d := deploy(t, embedded, littleScratch)
	d.create("t", 10_000)
	d.stop()
	left := filepath.Join(d.dirs[0], "spill", "00000001.spill")
	check.OK(t, errors.Join(os.MkdirAll(filepath.Dir(left), 0o755), os.WriteFile(left, nil, 0o600)))
	var err error
	d.DB, err = openEmbedded(d.dirs[0], func(s *config.Settings) {
		d.override(s)
		s.ReadOnly = true
	})
	check.OK(t, err)
	temporary := filepath.Join(t.TempDir(), "missing")
	t.Setenv("TMPDIR", temporary)
	t.Setenv("TMP", temporary)
	_, err = d.tryQuery(spillingQueries[0])
	check.Is(t, err, nil, "can't spill to disk", "missing")
	check.OK(t, os.Mkdir(temporary, 0o700))
	for _, sql := range spillingQueries {
		check.Equal(t, len(d.query(sql)), 10_000)
	}
	check.OK(t, os.Remove(temporary))
	check.Equal(t, d.spillFiles(), []string{left})
	d.restart()
	check.Equal(t, d.spillFiles(), nil)
}

func TestCloseOfTheStoreRemovesSpills(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, littleScratch)
	d.create("t", 10_000)
	rows, err := d.begin().Query(spillingQueries[0])
	check.OK(t, err)
	check.Equal(t, rows.Next() && len(d.spillFiles()) > 0, true)
	d.stop()
	check.Equal(t, d.spillFiles(), nil)
	check.Equal(t, rows.Next(), false)
	check.Is(t, rows.Err(), kivi.ErrClosed)
}

// running reports whether a goroutine of the process is in some code, so its tests are not parallel.
func running(code string) bool {
	var stacks strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&stacks, 1)
	return strings.Contains(stacks.String(), code)
}

// The client's node owns no row, so the work is two hops away. Left alone, a
// query would compute for minutes, or make some hundreds of writes.
func TestCancelledQueryStopsOnEveryNode(t *testing.T) {
	var watch spillWatch
	d := watch.deploy(t, remote, func(s *config.Settings) { s.Shape.LeafRows, s.QueryLimit = 16, 8<<10 })
	d.create("t", 50_000)
	check.OK(t, d.Move(d.ctx, d.partitions("t")[0].ID, d.addresses[0]))
	check.OK(t, d.Compact(d.ctx))
	watch.onWrite.Store(new(func(string) error { time.Sleep(5 * time.Millisecond); return nil })) //nolint:unparam // The hook's type has an error.
	slow := "length(upper(substr('" + strings.Repeat("é", 500_000) + "', 1 + n)))"
	computing, spilling := func() bool { return running("expr.rowwise") }, func() bool { return watch.writes.Load() > 0 }
	for sql, started := range map[string]func() bool{
		"SELECT sum(" + slow + ") FROM t":           computing,
		"SELECT id FROM t WHERE " + slow + " = 0":   computing,
		"SELECT id FROM t ORDER BY " + slow:         computing,
		"SELECT id FROM t ORDER BY -n":              spilling,
		"SELECT count(DISTINCT n * 1000003) FROM t": spilling,
		"SELECT DISTINCT n * 1000003 FROM t":        spilling,
	} {
		watch.writes.Store(0)
		ctx, cancel := context.WithCancel(d.ctx)
		failed := make(chan error, 1)
		go func() {
			failed <- d.View(ctx, func(tx *kivi.Txn) error {
				_, err := collect(tx.Query(sql))
				return err
			})
		}()
		d.eventually("the query to start", started)
		cancel()
		check.Is(t, <-failed, context.Canceled)
		d.eventually("the query to stop", func() bool { return !running("kivi/operators.") && len(d.spillFiles()) == 0 })
		if writes := watch.writes.Load(); writes > 100 {
			t.Errorf("%.40s went on for %d writes", sql, writes)
		}
	}
}

// The last row is an error, which only a reader that gets there meets.
func TestResultsStream(t *testing.T) {
	everywhere(t, func(s *config.Settings) { s.Shape.LeafRows = 64 }, func(d *deployment) {
		const count = 20_000
		d.create("t", count)
		d.spread("t")
		check.OK(d, d.Compact(d.ctx))
		read := 0
		err := d.View(d.ctx, func(tx *kivi.Txn) error {
			rows, err := tx.Query("SELECT ?, n + ? FROM t", strings.Repeat("x", 500), int64(1<<63-count+1))
			check.OK(d, err)
			for rows.Next() {
				read++
			}
			return rows.Err()
		})
		check.Is(d, err, nil, "overflow")
		// At most a page of 1 MiB on each hop is lost with the error.
		check.Equal(d, read > count-5000, true)
	})
}
