package txn

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// mostGaps bounds the gaps in a report. With more snapshots open, the versions between the closest ones are kept too.
const mostGaps = 128

// Snapshots knows the newest snapshot, the snapshots that are open, and so the history that must be kept.
type Snapshots struct {
	*node
	retain time.Duration
	clock  sequencer.WallClock
	// clusterNeeds is what the whole cluster needed at the last heartbeat.
	clusterNeeds atomic.Pointer[sequencer.Needs]
	view         sharedView
	pins         pinRegistry
	// awaited is set by each wait for the snapshot, and cleared by the pipeline.
	awaited atomic.Bool
}

func newSnapshots(n *node, now func() time.Time, retain time.Duration) *Snapshots {
	s := &Snapshots{node: n, retain: retain, clock: sequencer.WallClock{Own: now}}
	s.clusterNeeds.Store(new(sequencer.Needs))
	return s
}

// Snapshot returns the newest snapshot that this node has heard of, or zero.
func (s *Snapshots) Snapshot() mvcc.Timestamp { return s.view.load().Snapshot }

// advance takes a view from the sequencer, after its layout: a store that commits have bypassed must know so before it serves that view.
func (s *Snapshots) advance(ctx context.Context, view layout.View) error {
	_, err := s.layouts.Reach(ctx, view.Revision)
	if err == nil {
		s.view.advance(view)
	}
	return err
}

// Await waits until the snapshot includes a timestamp that has been given out.
func (s *Snapshots) Await(ctx context.Context, timestamp mvcc.Timestamp) error {
	for s.Snapshot() < timestamp {
		advanced := s.view.advanced.Next()
		if s.Snapshot() >= timestamp {
			break
		}
		s.awaited.Store(true)
		if err := s.wait(ctx, advanced, "earlier commits to reach every node"); err != nil {
			return err
		}
	}
	return nil
}

// onceVisible calls then once the snapshot has passed a commit, or the manager has stopped.
func (s *Snapshots) onceVisible(commit mvcc.Timestamp, then func()) {
	_ = s.Await(s.running, commit)
	then()
}

// Unread returns the GC watermark, below which no node will read, and all the timestamps at which none will.
// It sends no message: in a cluster, the answer is as of the last heartbeat.
func (s *Snapshots) Unread() (watermark mvcc.Timestamp, gaps mvcc.Gaps) {
	// The layout is read second: while it has no cluster, no other node has a snapshot below this node's.
	needs := s.localNeeds()
	if s.layouts.Current().Clustered {
		needs = *s.clusterNeeds.Load()
	}
	retained := mvcc.Latest
	if s.retain != 0 {
		retained = s.Time().Before(s.retain)
	}
	return min(needs.Oldest, retained), needs.Gaps.Within(0, retained)
}

// localNeeds returns what this node's readers need, with Durable at its snapshot.
func (s *Snapshots) localNeeds() sequencer.Needs {
	// The snapshot is read first, so a transaction that the registry misses has a snapshot at or above it.
	snapshot := s.Snapshot()
	open := append(s.pins.all(), snapshot)
	return sequencer.Needs{Oldest: slices.Min(open), Durable: snapshot, Gaps: mvcc.GapsBetween(open, snapshot, mostGaps)}
}

// Time returns the time of day, which in a cluster is the time that its nodes agree on. Until the leader
// has sent that, the result is no later than the snapshot, so that nothing expires or is collected too soon.
func (s *Snapshots) Time() mvcc.Timestamp {
	if !s.layouts.Current().Clustered {
		return mvcc.At(s.clock.Own())
	}
	return cmp.Or(s.AgreedTime(), min(s.Snapshot(), mvcc.At(s.clock.Own())))
}

// AgreedTime returns the time of day by the last leader that has sent it, or zero.
func (s *Snapshots) AgreedTime() mvcc.Timestamp { return s.clock.Now() }

// checkRetained refuses a time whose history need not have been kept, even if no flush has dropped it yet.
func (s *Snapshots) checkRetained(asOf mvcc.Timestamp) error {
	// Even with no history retained, the present must stay readable for as long as it takes to ask for it.
	const moment = 100 * time.Millisecond
	if asOf == 0 || asOf >= s.Time().Before(max(s.retain, moment)) {
		return nil
	}
	at := time.Unix(0, int64(asOf)).UTC().Format(time.RFC3339Nano)
	return fmt.Errorf("%w: %s is before the history that is retained, which is %v; open the store with a longer Retain",
		errs.ErrSnapshotTooOld, at, s.retain)
}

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
	// kept, unless it is zero, is a snapshot that View may go back to. The same mutex guards it.
	kept mvcc.Timestamp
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

// keep pins p.View for as long as the pin is open, and returns it.
func (p *pin) keep() layout.View {
	p.home.mu.Lock()
	defer p.home.mu.Unlock()
	p.kept = p.Snapshot
	return p.View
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
			if p.kept != 0 {
				open = append(open, p.kept)
			}
		}
		s.mu.Unlock()
	}
	return open
}
