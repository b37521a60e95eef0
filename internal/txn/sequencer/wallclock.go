package sequencer

import (
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// tolerance is how far a node's clock may be from the cluster's and still be used. It covers a slow report.
const tolerance = 2 * time.Second

// WallClock is the time of day that the nodes of a cluster agree on. Timestamps, expiry and the
// collection of history go by it, since one wrong clock would do damage that can't be undone.
type WallClock struct {
	// Own is this node's time of day, which may be wrong.
	Own    func() time.Time
	agreed atomic.Pointer[Reading]
}

// Reading is what a clock said, and when by this node's monotonic one.
type Reading struct {
	Said mvcc.Timestamp
	At   time.Time
}

// Now returns what that clock says by now.
func (r Reading) Now() mvcc.Timestamp { return r.Said + mvcc.Timestamp(time.Since(r.At)) }

// Set takes the agreed time, and reports whether that is the first.
func (c *WallClock) Set(now mvcc.Timestamp) (first bool) {
	return c.agreed.Swap(&Reading{now, time.Now()}) == nil
}

// Now returns zero until Set.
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
