package lead

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/mvcc"
)

// tolerance is how far the leader's clock may be from the others' and still be used. It covers a slow report.
const tolerance = 2 * time.Second

// clock is the time of day by the middle of the nodes' clocks. Timestamps never go back, so one
// wrong clock would otherwise spoil the reads by time until the right ones have caught up with it.
type clock struct {
	own    func() time.Time
	agreed atomic.Pointer[reading]
}

// reading is what a clock said, and when by this node's monotonic one.
type reading struct {
	said mvcc.Timestamp
	at   time.Time
}

func (r reading) now() mvcc.Timestamp { return r.said + mvcc.Timestamp(time.Since(r.at)) }

// agree takes the middle of some readings, or of two the lower, and reports whether that is the first time.
func (c *clock) agree(readings []reading) (first bool) {
	times := make([]mvcc.Timestamp, len(readings))
	for i, r := range readings {
		times[i] = r.now()
	}
	slices.Sort(times)
	return c.agreed.Swap(&reading{times[(len(times)-1)/2], time.Now()}) == nil
}

// now returns zero until the nodes have agreed.
func (c *clock) now() mvcc.Timestamp {
	r := c.agreed.Load()
	if r == nil {
		return 0
	}
	own, agreed := mvcc.At(c.own()), r.now()
	if max(own, agreed)-min(own, agreed) > mvcc.Timestamp(tolerance) {
		return agreed
	}
	return own
}
