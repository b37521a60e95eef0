package drive

import (
	"sort"
	"sync"
	"time"
)

// Rate is transactions a second, and may be changed during a run. It remembers each change, so that the transactions of a backlog keep the
// times at which they were due.
type Rate struct {
	mu      sync.Mutex
	changes []change
}

type change struct {
	from     time.Time
	interval time.Duration
}

// PerSecond returns a rate, which must be positive.
func PerSecond(x float64) *Rate {
	r := new(Rate)
	r.setFrom(time.Time{}, x)
	return r
}

// Set takes effect after the first transaction that is due from now on.
func (r *Rate) Set(perSecond float64) { r.setFrom(time.Now(), perSecond) }

func (r *Rate) setFrom(from time.Time, perSecond float64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changes = append(r.changes, change{from, max(time.Duration(float64(time.Second)/perSecond), 1)})
}

// at returns the interval after a transaction that is due at some time, and when the rate next changed, if it has.
func (r *Rate) at(due time.Time) (interval time.Duration, until time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	next := sort.Search(len(r.changes), func(i int) bool { return r.changes[i].from.After(due) })
	if next < len(r.changes) {
		until = r.changes[next].from
	}
	return r.changes[next-1].interval, until
}
