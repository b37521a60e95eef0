package operators

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// disk is a file system for temporary files, in memory, that counts its I/O, and can fail it.
type disk struct {
	*tempfile.Space
	files    vfs.FS
	calls    atomic.Int64
	mostHeld atomic.Int64
	// onCall runs before each create, write and read.
	onCall func(n int64) error
}

func newDisk(t *testing.T, budget int64) *disk {
	d := &disk{files: vfs.NewMem()}
	var err error
	d.Space, err = tempfile.Open(errorfs.Wrap(d.files, d), "spill", func() int64 { return budget })
	check.OK(t, err)
	return d
}

func (d *disk) MaybeError(op errorfs.Op, _ string) error {
	if op != errorfs.OpCreate && op != errorfs.OpFileWrite && op != errorfs.OpFileReadAt {
		return nil
	}
	d.mostHeld.Store(max(d.mostHeld.Load(), d.Held()))
	if n := d.calls.Add(1); d.onCall != nil {
		return d.onCall(n)
	}
	return nil
}

func (d *disk) checkEmpty(t *testing.T, sql string) {
	t.Helper()
	if names, _ := d.files.List("spill"); len(names) > 0 || d.Held() != 0 {
		t.Fatalf("%s left the files %v, and %d bytes of memory", sql, names, d.Held())
	}
}

// skewed has rows in which half of hot is one value, and a few of text are a thousand times as wide as the others.
func skewed(t *testing.T, chance *rand.Rand, rows int) *fixture {
	f := newFixture(t, "id int key, n int, hot int, x float, text string")
	for id := range rows {
		r := row{
			value.OfInt(int64(id)), value.OfInt(chance.Int64N(int64(rows))), value.OfInt(chance.Int64N(2) * chance.Int64N(1e9)),
			value.OfFloat(float64(chance.IntN(rows)) / 4), value.OfString(fmt.Sprint("a shared prefix of some length ", chance.IntN(rows))),
		}
		if chance.IntN(200) == 0 {
			r[4] = value.OfString(strings.Repeat("wide", 8000) + fmt.Sprint(chance.IntN(3)))
		}
		if chance.IntN(10) == 0 {
			r[1+chance.IntN(4)] = value.Value{}
		}
		f.rows = append(f.rows, r)
	}
	return f
}

// spillingQueries each have one right order of rows.
var spillingQueries = []string{
	"SELECT * FROM t ORDER BY text DESC, x NULLS FIRST, id",
	"SELECT id, text FROM t ORDER BY hot, n DESC, id LIMIT 1000 OFFSET 400",
	"SELECT DISTINCT text, n % 2 FROM t",
	"SELECT DISTINCT n FROM t LIMIT 500 OFFSET 300",
	"SELECT DISTINCT text FROM t ORDER BY 1 DESC LIMIT 700",
	"SELECT DISTINCT max(n) FROM t GROUP BY text ORDER BY 1",
	"SELECT hot, count(*), sum(n), avg(x), min(text), max(x) FROM t GROUP BY hot ORDER BY hot",
	"SELECT text, n, count(*) FROM t GROUP BY text, n HAVING sum(id) % 3 > 0 ORDER BY 1, 2",
	"SELECT count(DISTINCT text), count(DISTINCT id), sum(DISTINCT n), avg(DISTINCT x), count(*), max(text) FROM t",
	"SELECT hot, count(DISTINCT text), sum(DISTINCT n), sum(n) FROM t GROUP BY hot ORDER BY hot",
}

func TestSpillingChangesNoResult(t *testing.T) {
	for seed := range uint64(4) {
		useWorkers(t, 1+int(seed))
		chance := rand.New(rand.NewPCG(seed, 1))
		f := skewed(t, chance, 1500)
		for _, sql := range spillingQueries {
			want, err := f.run(t.Context(), storage{partitions: 1, leafRows: 500}, sql)
			check.OK(t, err)
			d := newDisk(t, 1<<(9+chance.IntN(6)))
			l := storage{partitions: 1 + chance.IntN(3), leafRows: 10 + chance.IntN(100), packed: true, chance: chance, space: d.Space}
			got, err := f.run(t.Context(), l, sql)
			if err != nil || d.calls.Load() == 0 || !slices.EqualFunc(got, want, func(a, b row) bool { return compareRows(a, b) == 0 }) {
				t.Fatalf("seed %d: %s, after %d calls to the disk\n got %.300s, %v\nwant %.300s", seed, sql, d.calls.Load(), show(got...), err, show(want...))
			}
			d.checkEmpty(t, sql)
		}
	}
}

func TestQueriesShareOneBudget(t *testing.T) {
	const budget = 1 << 20
	f, d := countdown(t), newDisk(t, budget)
	var queries sync.WaitGroup
	for range 4 {
		for _, sql := range []string{"SELECT id, n, -n, -id FROM t ORDER BY n", "SELECT count(*), sum(n), min(n) FROM t GROUP BY id * 1000"} {
			queries.Go(func() {
				if rows, err := f.run(t.Context(), storage{partitions: 2, leafRows: 100, space: d.Space}, sql); err != nil || len(rows) != len(f.rows) {
					t.Errorf("%s: got %d rows, %v", sql, len(rows), err)
				}
			})
		}
	}
	queries.Wait()
	if held := d.mostHeld.Load(); held == 0 || held > 2*budget {
		t.Errorf("the queries held %d bytes of a budget of %d while they spilled", held, budget)
	}
	d.checkEmpty(t, "all")
}

func TestSmallQueriesTouchNoFile(t *testing.T) {
	f, d := countdown(t), newDisk(t, 1<<20)
	hog := d.Lease(t.Context())
	hog.Grant().Set(1 << 20)
	for _, sql := range []string{
		"SELECT n FROM t ORDER BY n LIMIT 10", "SELECT DISTINCT n % 50 FROM t", "SELECT n % 50, count(DISTINCT id % 3) FROM t GROUP BY 1 ORDER BY 1",
	} {
		if _, err := f.run(t.Context(), storage{partitions: 2, leafRows: 100, space: d.Space}, sql); err != nil || d.calls.Load() > 0 {
			t.Errorf("%s: %d calls to the disk, %v", sql, d.calls.Load(), err)
		}
	}
	hog.Close()
	d.checkEmpty(t, "all")
}

// The disk fills, or the query is cancelled, early, halfway and late in its I/O.
func TestInterruptedSpills(t *testing.T) {
	useWorkers(t, 2)
	f := skewed(t, rand.New(rand.NewPCG(1, 1)), 1000)
	for _, sql := range spillingQueries {
		run := func(ctx context.Context, onCall func(int64) error) (int64, error) {
			d := newDisk(t, 8<<10)
			d.onCall = onCall
			_, err := f.run(ctx, storage{partitions: 2, leafRows: 50, space: d.Space}, sql)
			d.checkEmpty(t, sql)
			return d.calls.Load(), err
		}
		calls, err := run(t.Context(), nil)
		check.OK(t, err)
		for _, at := range []int64{1, 2, calls / 4, calls / 2} {
			_, err := run(t.Context(), func(n int64) error { return either[error](n == at, &os.PathError{Err: syscall.ENOSPC}, nil) })
			if !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("%s: a full disk at call %d of %d gave %v", sql, at, calls, err)
			}
			ctx, cancel := context.WithCancel(t.Context())
			made, err := run(ctx, func(n int64) error {
				if n == at {
					cancel()
				}
				return nil
			})
			if cancel(); !errors.Is(err, context.Canceled) || made > at+4 {
				t.Fatalf("%s: a cancel at call %d of %d gave %v after %d", sql, at, calls, err, made)
			}
		}
	}
}

func TestCloseRemovesSpills(t *testing.T) {
	f, d := countdown(t), newDisk(t, 64<<10)
	for _, sql := range eachKindOfQuery[1:] {
		stream := f.stored(t.Context(), storage{partitions: 1, leafRows: 100, space: d.Space}).mustStart(t, sql)
		_, err := stream.Next()
		if names, _ := d.files.List("spill"); err != nil || len(names) == 0 {
			t.Fatalf("%s has no file open: %v", sql, err)
		}
		stream.Close()
		d.checkEmpty(t, sql)
	}
}

// One entry of a dictionary stands for 40 MB here.
func TestBatchesOfWideValuesAreSmall(t *testing.T) {
	f, wide := newFixture(t, "id int key, text string"), value.OfString(strings.Repeat("x", 40_000))
	for id := range int64(1000) {
		f.rows = append(f.rows, row{value.OfInt(id), wide})
	}
	leaves := []*leaf{f.newLeaf(f.rows, storage{packed: true})}
	for sql, want := range map[string]int{
		"SELECT text FROM t": 1000, "SELECT text FROM t WHERE id % 4 > 0": 750, "SELECT text FROM t WHERE -id > -200 ORDER BY -id": 200,
		"SELECT id, max(text) FROM t WHERE -id > -200 GROUP BY id": 200,
	} {
		rows := 0
		check.OK(t, drain(t.Context(), f.over(t.Context(), &source{leaves: leaves}).mustStart(t, sql).Next, func(b *vector.Batch) error {
			if rows += b.Rows(); b.Rows()*len(wide.Data) > 2<<20 || b.Size() > 2<<20 {
				t.Fatalf("%s gave a batch of %d rows in %d bytes", sql, b.Rows(), b.Size())
			}
			return nil
		}))
		check.Equal(t, rows, want)
	}
}

func TestAnErrorAfterASpillKeepsItsCause(t *testing.T) {
	f, d := skewed(t, rand.New(rand.NewPCG(7, 8)), 4000), newDisk(t, 16<<10)
	_, err := f.run(t.Context(), storage{partitions: 1, leafRows: 100, space: d.Space}, "SELECT sum(DISTINCT id + 1 // (3900 - id)) FROM t")
	check.Is(t, err, nil, "division by zero")
}
