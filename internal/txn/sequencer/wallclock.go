package sequencer

import (
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// tolerance is how far a node's clock may be from the cluster's and still be used. It covers a slow report.
const tolerance = 2 * time.Second

// WallClock is the time of day that the nodes of a cluster agree on. Timestamps, expiry and garbage collection use it, because one node's
// wrong clock would do damage that can't be undone.
type WallClock struct {
	// Own is this node's time of day, which may be wrong.
	Own    func() time.Time
	agreed atomic.Pointer[Reading]
}

// Reading is the time that a clock showed, and when that was by this node's monotonic clock.
type Reading struct {
	Said mvcc.Timestamp
	At   time.Time
}

// Now returns what that clock shows by now.
func (r Reading) Now() mvcc.Timestamp { return r.Said + mvcc.Timestamp(time.Since(r.At)) }

// Set takes the agreed time, and reports whether this is the first call.
func (c *WallClock) Set(now mvcc.Timestamp) (first bool) {
	return c.agreed.Swap(&Reading{now, time.Now()}) == nil
}

// Now returns this node's time if that is close to the agreed time, and otherwise the agreed time. It returns zero before Set.
func (c *WallClock) Now() mvcc.Timestamp {
	r := c.agreed.Load()
	if r == nil {
		return 0
	}
	own, agreed := mvcc.At(c.Own()), r.Now()
	if max(own, agreed)-min(own, agreed) > mvcc.Timestamp(tolerance) {
		return agreed
	}
	return own
}
