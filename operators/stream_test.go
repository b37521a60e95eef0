package operators

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// countdown has 10,000 rows, in which id rises from 0 and n falls to 1.
func countdown(t *testing.T) *fixture {
	f := newFixture(t, "id int key, n int")
	for id := range int64(10_000) {
		f.rows = append(f.rows, row{value.OfInt(id), value.OfInt(10_000 - id)})
	}
	return f
}

// tens gives 1,000 leaves to a single partition.
var tens = storage{partitions: 1, leafRows: 10, packed: true, prune: true}

func leavesOf(rows int) int64 { return int64((rows + tens.leafRows - 1) / tens.leafRows) }

var eachKindOfQuery = []string{"SELECT n FROM t", "SELECT n, sum(id) FROM t GROUP BY n", "SELECT n FROM t ORDER BY n"}

func useWorkers(t *testing.T, workers int) {
	before := runtime.GOMAXPROCS(workers)
	t.Cleanup(func() { runtime.GOMAXPROCS(before) })
}

func TestLeavesAreSkipped(t *testing.T) {
	useWorkers(t, 1)
	f := countdown(t)
	for sql, want := range map[string]int64{
		"SELECT count(*) FROM t WHERE n BETWEEN 11 AND 30":   2,
		"SELECT id FROM t WHERE n IN (5, 500) OR n > 9999.5": 3,
		"SELECT id FROM t WHERE n IS NULL":                   0,
		"SELECT id FROM t ORDER BY n DESC LIMIT 5":           1,
		"SELECT id FROM t ORDER BY id LIMIT 15":              2,
		"SELECT id FROM t LIMIT 0":                           0,
	} {
		s := f.sources(tens)[0]
		stored := f.over(t.Context(), s)
		stored.onDirect = func(_ key.Ranges, rows int) { s.reads.Add(leavesOf(rows)) }
		if _, err := stored.collect(sql); err != nil || s.reads.Load() != want {
			t.Errorf("%s: read %d leaves, want %d; %v", sql, s.reads.Load(), want, err)
		}
	}
}

func TestLimitStopsEarly(t *testing.T) {
	useWorkers(t, 4)
	f, halves := countdown(t), tens
	halves.partitions = 2
	sources := f.sources(halves)
	rows, err := f.over(t.Context(), sources...).collect("SELECT id FROM t LIMIT 2 OFFSET 200")
	if err != nil || show(rows...) != "200; 201" {
		t.Errorf("got %s, %v", show(rows...), err)
	}
	if first, second := sources[0], sources[1]; first.reads.Load() > 100 || first.closes.Load() != 1 || second.closes.Load() != 0 {
		t.Errorf("the first source was read %d times and closed %d, and the second closed %d",
			first.reads.Load(), first.closes.Load(), second.closes.Load())
	}
}

func TestLargeResults(t *testing.T) {
	useWorkers(t, 4)
	f, want := countdown(t), make([]row, 10_000)
	for i := range want {
		want[i] = row{value.OfInt(int64(i + 1))}
	}
	for _, sql := range []string{
		"SELECT id + 1 FROM t",
		"SELECT n FROM t ORDER BY n",
		"SELECT DISTINCT n FROM t ORDER BY CAST(100000 + n AS TEXT) LIMIT 20000",
		"SELECT n * count(DISTINCT id) FROM t GROUP BY n ORDER BY 1",
		"SELECT sum(n) FROM t GROUP BY id * 1000003, CAST(n AS TEXT) ORDER BY 1",
	} {
		got, err := f.run(t.Context(), storage{partitions: 2, leafRows: 300, packed: true}, sql)
		if err != nil || !slices.EqualFunc(got, want, func(a, b row) bool { return compareRows(a, b) == 0 }) {
			t.Errorf("%s: got %d rows, %.100s, %v", sql, len(got), show(got...), err)
		}
	}
}

// The bubble of synctest fails the test if a worker outlives its stream.
func TestInterruptions(t *testing.T) {
	useWorkers(t, 4)
	f := countdown(t)
	leaves := f.sources(tens)[0].leaves
	for want, interrupt := range map[string]func(cancel func()) error{
		"corrupt data":     func(func()) error { return errs.ErrCorrupt },
		"internal error":   func(func()) error { panic("a bug") },
		"context canceled": func(cancel func()) error { cancel(); return nil },
	} {
		for _, sql := range eachKindOfQuery {
			for _, at := range []int64{1, 50} {
				synctest.Test(t, func(t *testing.T) {
					ctx, cancel := context.WithCancel(t.Context())
					defer cancel()
					s := &source{leaves: leaves, onRead: func(n int64) error {
						if n == at {
							return interrupt(cancel)
						}
						if n > at {
							time.Sleep(time.Second) // The bubble's clock stands still until the interruption is handled.
						}
						return nil
					}}
					_, err := f.over(ctx, s).collect(sql)
					if !strings.Contains(fmt.Sprint(err), want) || s.closes.Load() != 1 || s.reads.Load() > 200 {
						t.Errorf("%s: got %v after %d reads and %d closes, want %s", sql, err, s.reads.Load(), s.closes.Load(), want)
					}
				})
			}
		}
	}
}

func TestClose(t *testing.T) {
	useWorkers(t, 4)
	f := countdown(t)
	leaves := f.sources(tens)[0].leaves
	for _, sql := range eachKindOfQuery {
		for _, batches := range []int{0, 1, 4} {
			synctest.Test(t, func(t *testing.T) {
				s := &source{leaves: leaves}
				stream := f.over(t.Context(), s).mustStart(t, sql)
				for range batches {
					if b, err := stream.Next(); b == nil {
						t.Fatalf("%s ended early: %v", sql, err)
					}
				}
				synctest.Wait()
				stream.Close()
				stream.Close()
				if b, err := stream.Next(); b != nil || !errors.Is(err, errs.ErrClosed) || s.closes.Load() != int64(min(batches, 1)) {
					t.Errorf("%s: got %v, and %d closes", sql, err, s.closes.Load())
				}
			})
		}
	}
}

func TestNoPartitions(t *testing.T) {
	rows, err := orders(t).over(t.Context()).collect("SELECT count(*), max(name) FROM t")
	if err != nil || show(rows...) != "0|NULL" {
		t.Errorf("got %s, %v", show(rows...), err)
	}
}

func TestTheOrderOfAKeyLastsThroughSubqueries(t *testing.T) {
	useWorkers(t, 4)
	const sql = `WITH w AS (SELECT id, n FROM t ORDER BY id DESC) SELECT m + 1 FROM (SELECT n - 1 AS m FROM w) LIMIT 3 OFFSET 9000`
	check.Equal(t, countdown(t).mustRun(t, tens, sql), "9001; 9002; 9003")
}
