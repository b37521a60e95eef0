package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

// cacheBudget bounds the memory in the write caches. It asks for a flush when they are half full, and holds writers back as they fill.
type cacheBudget struct {
	admission.Budget
	set      *partitionSet
	forest   *btree.Forest
	flushDue trigger
	throttle throttle
	// borrowed is what the caches may take beyond their own share.
	borrowed atomic.Int64
	// largeRow is the size of a large row in the caches, or zero if they had none at the end of the last flush.
	largeRow atomic.Int64
}

// limit leaves out of the borrowed memory what the flush of a large row needs for its copies of that row.
func (b *cacheBudget) limit() int64 {
	const copies = 8
	return b.CacheBytes() + max(b.borrowed.Load()-copies*b.largeRow.Load(), 0)
}

func (b *cacheBudget) full() bool { return b.set.cached.Load() > b.limit() }

// fill returns the share of the limit that the caches take.
func (b *cacheBudget) fill() float64 { return float64(b.set.cached.Load()) / float64(b.limit()) }

// halfFull leaves out the loan while a large commit is absorbed. That comes in key order, so larger flushes would not write less.
func (b *cacheBudget) halfFull() bool {
	if len(b.set.load().staged) > 0 {
		return b.set.cached.Load() > b.CacheBytes()/2
	}
	return b.set.cached.Load() > b.limit()/2
}

// cache puts a write in a partition's cache, and counts its memory. The caller shares the set's mutex.
func (b *cacheBudget) cache(p *partition.Partition, w mvcc.Write) {
	if len(w.Row) > admission.LargeBytes {
		b.largeRow.Store(int64(len(w.Row)))
	}
	b.set.cached.Add(p.Caches[0].Apply(w))
}

// useLoan keeps the page cache out of the part of the loan that the caches fill.
func (b *cacheBudget) useLoan() { b.forest.Lend(max(b.set.cached.Load()-b.CacheBytes(), 0)) }

func (b *cacheBudget) flushIfDue() {
	if b.useLoan(); b.halfFull() {
		b.flushDue.fire()
	}
}

// borrow lends the write caches what the page cache leaves idle, as during a load, since larger flushes write less.
// The loan changes only between flushes, so that writers do not stall when reads take the memory back.
func (b *cacheBudget) borrow() {
	before := b.limit()
	if b.largeRow.Load() > 0 && len(b.set.load().filter(hasLargeRow)) == 0 {
		b.largeRow.Store(0)
	}
	b.borrowed.Store(b.LoanBytes(b.forest.CachedBytes()))
	b.useLoan()
	if b.limit() > before && b.set.cached.Load() > before/2 {
		// Writers may be waiting for a flush that is no longer due.
		b.set.update(func(*state) {})
	}
}

func hasLargeRow(p *partition.Partition) bool {
	return slices.ContainsFunc(p.Caches, func(c *lsmcache.Cache) bool { return c.Largest() > admission.LargeBytes })
}

// awaitCapacity waits for a flush while the caches are full. If flushes fail, it lets the writes in, since
// they are logged already, unless they would take all memory. Writable then stops further commits.
func (b *cacheBudget) awaitCapacity(ctx context.Context) error {
	const overdraftBytes = 256 << 20
	time.Sleep(b.throttle.pause(b.set.cached.Load(), b.limit()))
	st, err := b.set.await(ctx, func(st *state) bool {
		if !b.full() {
			return true
		}
		b.flushDue.fire()
		return st.flushErr != nil
	})
	if err == nil && st.flushErr != nil && b.set.cached.Load() > b.limit()+overdraftBytes {
		return fmt.Errorf("the logged commits don't fit in the memory budget, and can't be flushed: %w", st.flushErr)
	}
	return err
}

// awaitDueFlush waits for one flush, if one is due.
func (b *cacheBudget) awaitDueFlush(ctx context.Context) error {
	edits := b.set.load().edits
	b.flushIfDue()
	_, err := b.set.await(ctx, func(st *state) bool { return st.edits != edits || !b.halfFull() || st.flushErr != nil })
	return err
}

// hasOutsizeRow reports whether some writes have a row that takes a good part of the caches.
// Such rows must not fill the caches while a flush makes its copies of earlier ones.
func (b *cacheBudget) hasOutsizeRow(writes mvcc.Writes) bool {
	if large := int(b.RequestBytes() / 4); len(writes) > large {
		for w := range writes.All() {
			if len(w.Row) > large {
				return true
			}
		}
	}
	return false
}

const (
	// throttleFrom is how full the caches are when writers start to slow down.
	throttleFrom = 0.75
	// Shorter pauses are saved up, and longer ones are no better than waiting for the flush.
	shortestPause = time.Millisecond
	longestPause  = 50 * time.Millisecond
	// firstFlushRate, in bytes a second, stands in until a flush has been timed.
	firstFlushRate = 100 << 20
)

// throttle slows writers as the caches fill, so that the memory that is left lasts until the flush ends.
type throttle struct {
	// rate is the speed of the last step of a flush, in bytes of cache a second.
	rate atomic.Int64
	// paidFor is the size of the caches up to which writers have paused.
	paidFor atomic.Int64
}

func (t *throttle) measure(bytes int64, took time.Duration) {
	t.rate.Store(int64(float64(bytes) / max(took, time.Millisecond).Seconds()))
}

// pause returns how long a writer should sleep. Each new byte costs the time that it takes to
// flush one, times a pressure that rises from zero at throttleFrom to infinity at the limit.
func (t *throttle) pause(cached, limit int64) time.Duration {
	fill, grown := float64(cached)/float64(limit), cached-t.paidFor.Load()
	if fill <= throttleFrom || fill >= 1 || grown < 0 {
		t.paidFor.Store(cached)
		return 0
	}
	pressure := (fill - throttleFrom) / (1 - fill)
	seconds := pressure * float64(grown) / float64(cmp.Or(t.rate.Load(), firstFlushRate))
	if seconds < shortestPause.Seconds() {
		return 0
	}
	t.paidFor.Store(cached)
	return time.Duration(min(seconds, longestPause.Seconds()) * float64(time.Second))
}
