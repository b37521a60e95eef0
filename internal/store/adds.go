package store

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/lsmcache"
)

// pendingAdds has the committed adds that have yet to be folded into rows. Commits arrive out of order, so an add must wait until a snapshot
// has passed it. Like a cache, it is lost in a crash and comes back from the log.
type pendingAdds struct {
	// byTable is immutable once stored. mu guards its replacement.
	byTable atomic.Pointer[map[schema.TableID]*addQueue]
	mu      sync.Mutex
	bytes   atomic.Int64
	// backlog estimates the memory that the adds since a writer last folded will take as rows.
	backlog atomic.Int64
}

// addQueue has the pending adds of one table.
type addQueue struct {
	table schema.TableID
	// folding is held by whoever takes adds out.
	folding sync.Mutex
	// rowBytes is the size of the largest row of the last fold, or zero before the first.
	rowBytes atomic.Int64

	mu   sync.Mutex
	adds []mvcc.Version
	// notOldest is the complement of the oldest timestamp, so that zero means none.
	notOldest atomic.Uint64
}

func (p *pendingAdds) queues() map[schema.TableID]*addQueue {
	if queues := p.byTable.Load(); queues != nil {
		return *queues
	}
	return nil
}

func (p *pendingAdds) change(edit func(map[schema.TableID]*addQueue)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	queues := map[schema.TableID]*addQueue{}
	maps.Copy(queues, p.queues())
	edit(queues)
	p.byTable.Store(&queues)
}

// push keeps a copy of an add. The table must exist.
func (p *pendingAdds) push(table schema.TableID, add mvcc.Version) {
	q := p.queues()[table]
	if q == nil {
		p.change(func(queues map[schema.TableID]*addQueue) {
			q = cmp.Or(queues[table], &addQueue{table: table})
			queues[table] = q
		})
	}
	both := slices.Concat(add.Key, add.Row)
	add.Key, add.Row = both[:len(add.Key):len(add.Key)], both[len(add.Key):]
	bytes := lsmcache.Footprint(add.Key, add.Row)
	p.bytes.Add(bytes)
	p.backlog.Add(bytes + cmp.Or(q.rowBytes.Load(), backlogBytes))
	q.mu.Lock()
	defer q.mu.Unlock()
	q.adds = append(q.adds, add)
	q.notOldest.Store(^uint64(min(q.oldest(), add.Commit)))
}

// take gives use the adds of a queue through a timestamp, oldest first, and removes them unless it fails. Until then, they still count for
// oldest.
func (p *pendingAdds) take(q *addQueue, through mvcc.Timestamp, use func([]mvcc.Version) error) error {
	q.folding.Lock()
	defer q.folding.Unlock()
	if q.oldest() > through {
		return nil
	}
	later := func(add mvcc.Version) bool { return add.Commit > through }
	due := q.all()
	seen := len(due)
	due = slices.DeleteFunc(due, later)
	slices.SortFunc(due, func(a, b mvcc.Version) int { return cmp.Compare(a.Commit, b.Commit) })
	if err := use(due); err != nil {
		return err
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	var rest []mvcc.Version
	oldest, freed := mvcc.Latest, int64(0)
	for i, add := range q.adds {
		if i >= seen || later(add) {
			rest, oldest = append(rest, add), min(oldest, add.Commit)
		} else {
			freed += lsmcache.Footprint(add.Key, add.Row)
		}
	}
	q.adds = rest
	q.notOldest.Store(^uint64(oldest))
	p.bytes.Add(-freed)
	return nil
}

// oldest returns the least timestamp, or mvcc.Latest.
func (p *pendingAdds) oldest() mvcc.Timestamp {
	oldest := mvcc.Latest
	for _, q := range p.queues() {
		oldest = min(oldest, q.oldest())
	}
	return oldest
}

func (q *addQueue) oldest() mvcc.Timestamp { return mvcc.Timestamp(^q.notOldest.Load()) }

// all returns a copy of the list. q may be nil.
func (q *addQueue) all() []mvcc.Version {
	if q == nil {
		return nil
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Clone(q.adds)
}
