//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"runtime/metrics"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
)

const (
	// largeBytes is the size from which an allocation is checked before it is made.
	largeBytes = 1 << 20
	// suspectBytes is how much the heap must have grown during a statement for that to be stopped.
	suspectBytes = 16 << 20
	guardTick    = 10 * time.Millisecond

	// liveHeap is what the last collection found. usedHeap includes garbage.
	liveHeap = "/gc/heap/live:bytes"
	usedHeap = "/memory/classes/heap/objects:bytes"
)

// memoryGuard keeps statements from taking the heap above a ceiling. The engine does not account for its memory,
// so the guard goes by the heap of the whole process: it refuses large allocations that are known beforehand,
// and stops a statement during which the heap has outgrown the ceiling.
type memoryGuard struct {
	// ceiling is zero if there is none.
	ceiling atomic.Int64
	// live is the live heap at the last tick.
	live atomic.Int64

	mu sync.Mutex
	// running has the statements in the order of their start.
	running []*tracked
}

type tracked struct {
	// lowest is the smallest live heap since the statement began.
	lowest int64
	cancel context.CancelCauseFunc
	// stopped is when it was cancelled, if it has been.
	stopped time.Time
}

func heapBytes(metric string) int64 {
	samples := []metrics.Sample{{Name: metric}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64())
}

// GuardMemory keeps the live heap under a ceiling until the context ends, as far as statements are the cause.
func (f *Front) GuardMemory(ctx context.Context, ceilingBytes int64) {
	f.memory.ceiling.Store(ceilingBytes)
	ticker := time.NewTicker(guardTick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			f.memory.tick(heapBytes(liveHeap))
		}
	}
}

// tick stops at most one statement at a time. Of the statements that have seen most of the growth, it picks the youngest, since an older
// one was running before the growth began.
func (g *memoryGuard) tick(live int64) {
	g.live.Store(live)
	g.mu.Lock()
	defer g.mu.Unlock()
	var most int64
	for _, t := range g.running {
		if time.Since(t.stopped) < grace {
			return
		}
		if t.lowest = min(t.lowest, live); t.stopped.IsZero() {
			most = max(most, live-t.lowest)
		}
	}
	if live <= g.ceiling.Load() || most < suspectBytes {
		return
	}
	for _, t := range slices.Backward(g.running) {
		if t.stopped.IsZero() && live-t.lowest >= most/2 {
			t.stopped = time.Now()
			t.cancel(errOutOfMemory)
			return
		}
	}
}

// Track returns the context for a statement, which ends if the statement takes too much memory. finish takes the statement's error, and
// returns the error for the client.
func (f *Front) Track(ctx context.Context) (_ context.Context, finish func(error) error) {
	g := &f.memory
	ctx, cancel := context.WithCancelCause(ctx)
	t := &tracked{lowest: g.live.Load(), cancel: cancel}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.running = append(g.running, t)
	return ctx, func(err error) error {
		if errors.Is(context.Cause(ctx), errOutOfMemory) {
			// Otherwise the next tick would blame another statement for this one's garbage.
			runtime.GC()
			// The error of a deadlock tells the client that its transaction is gone.
			if e, ok := errors.AsType[*mysql.SQLError](err); err != nil && (!ok || e.Num != mysql.ERLockDeadlock) {
				err = errOutOfMemory
			}
		}
		cancel(nil)
		g.mu.Lock()
		defer g.mu.Unlock()
		g.running = slices.DeleteFunc(g.running, func(other *tracked) bool { return other == t })
		return err
	}
}

// queryBudget is the memory of the queries that run in the front of a cluster.
func (g *memoryGuard) queryBudget() int64 { return cmp.Or(g.ceiling.Load()/4, 256<<20) }

func (g *memoryGuard) nearlyFull() bool {
	ceiling := g.ceiling.Load()
	return ceiling > 0 && g.live.Load() > ceiling-ceiling/8
}

// checkMemory returns an error unless an allocation of this size fits under the ceiling.
func (g *memoryGuard) checkMemory(size int) error {
	ceiling := g.ceiling.Load()
	fits := func() bool { return heapBytes(usedHeap)+int64(size) <= ceiling }
	if size < largeBytes || ceiling == 0 || fits() {
		return nil
	}
	if int64(size) < ceiling {
		if runtime.GC(); fits() {
			return nil
		}
	}
	return errOutOfMemory
}

// checkMemory checks an allocation with the session's guard. It also fails once the statement has been stopped.
func checkMemory(ctx *sql.Context, size int) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if s, ok := ctx.Session.(*Session); ok {
		return s.front.memory.checkMemory(size)
	}
	return nil
}
