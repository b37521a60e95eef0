package txn

import (
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// sharedView is a View that only advances, and that is read without a lock.
type sharedView struct {
	// The revision is stored before the snapshot and loaded after it, so it is never too old.
	snapshot, revision atomic.Uint64

	mu       sync.Mutex
	advanced wait.Signal
}

func (v *sharedView) load() layout.View {
	snapshot := mvcc.Timestamp(v.snapshot.Load())
	return layout.View{Snapshot: snapshot, Revision: layout.Revision(v.revision.Load())}
}

func (v *sharedView) advance(to layout.View) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if uint64(to.Snapshot) <= v.snapshot.Load() {
		return
	}
	v.revision.Store(max(v.revision.Load(), uint64(to.Revision)))
	v.snapshot.Store(uint64(to.Snapshot))
	v.advanced.Notify()
}

// pinRegistry has the open snapshots. It is sharded so that readers rarely contend for a mutex.
type pinRegistry struct {
	homes  atomic.Uint32
	_      rawbytes.Gap
	shards [32]shard
}

type shard struct {
	mu   sync.Mutex
	head *pin
	// The padding keeps each shard in its own cache lines.
	_ [112]byte
}

// pin keeps the versions that a snapshot sees from garbage collection.
type pin struct {
	// View moves forward in a Locking transaction. first is the snapshot that the pin was opened with.
	layout.View
	first mvcc.Timestamp
	// moving has the snapshots that View last moved from and to, if it has moved. The mutex of home guards it.
	moving [2]mvcc.Timestamp
	// home is the shard that the pin always uses. shard equals it while the pin is open, and is otherwise nil.
	shard, home    *shard
	previous, next *pin
}

// open pins the current view, or the snapshot asOf if that is not zero.
func (r *pinRegistry) open(p *pin, current *sharedView, asOf mvcc.Timestamp) {
	if p.home == nil {
		p.home = &r.shards[r.homes.Add(1)%uint32(len(r.shards))]
	}
	s := p.home
	s.mu.Lock()
	// The view is loaded under the mutex, so a concurrent call of all either finds this pin or started at a snapshot no newer than it.
	if p.View = current.load(); asOf > 0 {
		p.Snapshot = asOf
	}
	if p.first, p.shard, p.next, s.head = p.Snapshot, s, s.head, p; p.next != nil {
		p.next.previous = p
	}
	s.mu.Unlock()
}

// keepCurrent pins the current view too, and returns it, so that p.View may move there.
func (p *pin) keepCurrent(current *sharedView) layout.View {
	p.home.mu.Lock()
	defer p.home.mu.Unlock()
	view := current.load()
	p.moving = [...]mvcc.Timestamp{p.Snapshot, view.Snapshot}
	return view
}

func (p *pin) close() {
	s := p.shard
	if s == nil {
		return
	}
	s.mu.Lock()
	if p.previous == nil {
		s.head = p.next
	} else {
		p.previous.next = p.next
	}
	if p.next != nil {
		p.next.previous = p.previous
	}
	p.shard, p.previous, p.next = nil, nil, nil
	s.mu.Unlock()
}

// all returns the open snapshots, in no order and with repeats.
func (r *pinRegistry) all() (open []mvcc.Timestamp) {
	for i := range r.shards {
		s := &r.shards[i]
		s.mu.Lock()
		for p := s.head; p != nil; p = p.next {
			if open = append(open, p.first); p.moving[0] != 0 {
				open = append(open, p.moving[:]...)
			}
		}
		s.mu.Unlock()
	}
	return open
}
