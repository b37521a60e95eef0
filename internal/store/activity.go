package store

import (
	"sync"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// calmTime is how long after its last transaction a node counts as idle.
const calmTime = 50 * time.Millisecond

// activity is a number that changes with each read on this node and each commit on any, and when it was seen to.
type activity struct {
	mu              sync.Mutex
	count           uint64
	looked, changed time.Time
}

// Busy implements migrate.Store. It is for work that asks again and again.
func (s *Store) Busy() bool {
	count, now := uint64(s.clock.Snapshot()), time.Now()
	for _, partitions := range s.state.Load().tables {
		for _, p := range partitions {
			count += uint64(p.Load.Reads())
		}
	}
	a := &s.activity
	a.mu.Lock()
	defer a.mu.Unlock()
	if count != a.count && now.Sub(a.looked) < calmTime {
		a.changed = now
	}
	a.count, a.looked = count, now
	return now.Sub(a.changed) < calmTime
}

// updateGently is the merger of a flush that is in no hurry. On a served node it makes way for
// transactions, until the caches fill up or somebody waits for it.
func (s *Store) updateGently(edit *btree.Edit, t *btree.Tree, versions btree.Versions, r btree.Retention) (*btree.Tree, error) {
	if s.settings.Served {
		edit.Yield = wait.Pacer(func() bool { return s.waiting.Load() == 0 && !s.halfFull() && s.Busy() })
	}
	return edit.Update(t, versions, r)
}
