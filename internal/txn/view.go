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

// registry is the open snapshots, spread over shards so that readers rarely meet.
type registry struct {
	homes  atomic.Uint32
	_      rawbytes.Gap
	shards [32]shard
}

type shard struct {
	mu    sync.Mutex
	first *lease
	// Shards keep to their own cache lines.
	_ [112]byte
}

// lease keeps the versions that a snapshot sees.
type lease struct {
	// View may move on. kept is the snapshot that it was opened with.
	layout.View
	kept mvcc.Timestamp
	// moving has the snapshots that View last moved from and to, if it has moved. The lock of home guards it.
	moving [2]mvcc.Timestamp
	// shard is set while it is open, and is home.
	shard, home    *shard
	previous, next *lease
}

// open gives l the current view, or with asOf above zero that snapshot.
func (r *registry) open(l *lease, current *sharedView, asOf mvcc.Timestamp) {
	if l.home == nil {
		l.home = &r.shards[r.homes.Add(1)%uint32(len(r.shards))]
	}
	s := l.home
	s.mu.Lock()
	// Under the lock, so that all finds either this lease or ran at an earlier snapshot.
	if l.View = current.load(); asOf > 0 {
		l.Snapshot = asOf
	}
	if l.kept, l.shard, l.next, s.first = l.Snapshot, s, s.first, l; l.next != nil {
		l.next.previous = l
	}
	s.mu.Unlock()
}

// keepCurrent returns the current view, and keeps its versions too, so that the lease's View may move there.
func (l *lease) keepCurrent(current *sharedView) layout.View {
	l.home.mu.Lock()
	defer l.home.mu.Unlock()
	view := current.load()
	l.moving = [...]mvcc.Timestamp{l.Snapshot, view.Snapshot}
	return view
}

func (l *lease) close() {
	s := l.shard
	if s == nil {
		return
	}
	s.mu.Lock()
	if l.previous == nil {
		s.first = l.next
	} else {
		l.previous.next = l.next
	}
	if l.next != nil {
		l.next.previous = l.previous
	}
	l.shard, l.previous, l.next = nil, nil, nil
	s.mu.Unlock()
}

// all returns the open snapshots, in no order and with repeats.
func (r *registry) all() (open []mvcc.Timestamp) {
	for i := range r.shards {
		s := &r.shards[i]
		s.mu.Lock()
		for l := s.first; l != nil; l = l.next {
			if open = append(open, l.kept); l.moving[0] != 0 {
				open = append(open, l.moving[:]...)
			}
		}
		s.mu.Unlock()
	}
	return open
}
