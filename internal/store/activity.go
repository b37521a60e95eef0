package store

import (
	"sync"
	"time"
)

// idleAfter is how long after its last transaction a node counts as idle.
const idleAfter = 50 * time.Millisecond

// activity tells whether transactions are running. It costs them nothing, since it watches
// the sum of the snapshot, which changes with each commit, and of the partitions' counts of reads.
type activity struct {
	set *partitionSet

	mu  sync.Mutex
	sum uint64
	// looked is when the sum was last taken, and changed when it was last seen to change.
	looked, changed time.Time
}

// busy is for work that asks again and again. The first call after a long pause reports false.
func (a *activity) busy() bool {
	sum, now := uint64(a.set.snapshots.Snapshot()), time.Now()
	for p := range a.set.load().all {
		sum += uint64(p.Load.Reads())
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if sum != a.sum && now.Sub(a.looked) < idleAfter {
		a.changed = now
	}
	a.sum, a.looked = sum, now
	return now.Sub(a.changed) < idleAfter
}
