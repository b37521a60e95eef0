package store

import (
	"cmp"
	"sync/atomic"
	"time"
)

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
