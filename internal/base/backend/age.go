package backend

import (
	"math"
	"sync/atomic"
	"time"
)

// Age is a transaction's priority for locks: the time of its first attempt. The lower age is the older transaction, which wins. Clock skew
// between nodes affects only fairness.
type Age uint64

// Optimistic is the age of a transaction that takes no locks. It waits only for transactions that are committing.
const Optimistic Age = math.MaxUint64 - 1

// Elapsed returns the time since the first attempt.
func (a Age) Elapsed() time.Duration { return time.Since(time.Unix(0, int64(a))) }

// RunID is drawn at random, and tells a node which attempts belong to one transaction. Unlike an Age, it costs no look at the clock.
type RunID uint64

var lastAge atomic.Uint64

// NewAge returns an age that is younger than all that the process has given out.
func NewAge() Age {
	for {
		last := lastAge.Load()
		if next := max(last+1, uint64(time.Now().UnixNano())); lastAge.CompareAndSwap(last, next) {
			return Age(next)
		}
	}
}
