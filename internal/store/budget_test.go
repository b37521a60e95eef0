package store

import (
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestALargerLoanWakesTheWritersThatWaitForRoom(t *testing.T) {
	settings := DefaultOptions("memory")
	settings.FS = vfs.NewMem()
	s, err := Open(settings)
	check.OK(t, err)
	defer func() { check.OK(t, s.Close()) }()
	budget, awaited := s.writer.budget, s.set.updated.Next()
	budget.borrowed.Store(0)
	s.set.cached.Store(budget.limit() + 1)
	budget.borrow()
	select {
	case <-awaited:
	default:
		t.Fatal("they go on waiting")
	}
}

// A writer that is four times as fast as the flush must be slowed in small steps, and never meet the wall.
func TestAFastWriterSlowsDownAndDoesNotStall(t *testing.T) {
	const (
		limit, write = 64 << 20, 100 << 10
		flushTime    = time.Second
	)
	var th throttle
	th.measure(limit/2, flushTime)
	var now, longest time.Duration
	cached := int64(limit / 2)
	for ; now < flushTime; cached += write {
		pause := th.pause(cached, limit)
		now, longest = now+pause+flushTime/4*write/(limit/2), max(longest, pause)
	}
	if cached >= limit || cached < limit*19/20 || longest > longestPause {
		t.Errorf("the caches reached %d of %d bytes, and the longest pause was %v", cached, limit, longest)
	}
}
