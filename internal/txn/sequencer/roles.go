package sequencer

import (
	"context"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// Clock gives the sequencer the time, and a durable ceiling for its timestamps.
type Clock interface {
	Now() mvcc.Timestamp
	// Raise returns a durable ceiling that is at or above a timestamp.
	Raise(ctx context.Context, needed mvcc.Timestamp) (mvcc.Timestamp, error)
}

// largestReservation keeps timestamps close to the clock.
const largestReservation = 1 << 20

// Roles runs the sequencer and the snapshot server of one term. It implements Service but for Register and Leave, which its user adds.
type Roles struct {
	layouts *layout.Keeper
	clock   Clock
	term    layout.Term
	// past is the timestamps of earlier terms.
	past Range

	mu        sync.Mutex
	sequencer *Sequencer
	snapshots *SnapshotServer
	members   map[layout.NodeID]*member
	// orphans has the ranges that each ended epoch has left unfinished.
	orphans        map[layout.Epoch]ranges
	paused, closed bool
	// downCopy caches, for one revision, whether a node that is down has a copy of a partition.
	downCopy struct {
		revision layout.Revision
		exists   bool
	}
	// moved fires when the snapshot advances or a pause ends, and heard when a member reports a newer snapshot.
	moved, heard wait.Signal
}

type ranges map[Range]struct{}

type member struct {
	epoch layout.Epoch
	// granted is nil once the epoch has ended.
	granted ranges
	needs   Needs
	// seen is the newest snapshot that the member has reported.
	seen mvcc.Timestamp
	// ended is the last timestamp at the end of the member's epoch, and so bounds its snapshots.
	ended mvcc.Timestamp
}

// NewRoles starts above a ceiling, and gives no snapshot until Open. The term of a standalone node is zero.
func NewRoles(layouts *layout.Keeper, term layout.Term, ceiling mvcc.Timestamp, clock Clock) *Roles {
	ceiling = max(ceiling, 1)
	return &Roles{
		layouts: layouts, clock: clock, term: term, past: Range{Last: ceiling},
		sequencer: NewSequencer(ceiling), snapshots: NewSnapshotServer(layout.View{}),
		members: map[layout.NodeID]*member{}, orphans: map[layout.Epoch]ranges{},
	}
}

// until runs try under the mutex. If try returns a signal, it waits for that and tries again. It fails once the session has ended.
func (r *Roles) until(ctx context.Context, s Session, try func(*member) *wait.Signal) error {
	for {
		event, err := r.try(s, try)
		if event == nil {
			return err
		}
		select {
		case <-event:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (r *Roles) try(s Session, try func(*member) *wait.Signal) (<-chan struct{}, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	m, l := r.members[s.Node], r.layouts.Current()
	if m == nil || m.granted == nil || m.epoch != s.Epoch || l.Term != r.term || l.Clustered != (r.term != 0) {
		return nil, errs.ErrFenced
	}
	if event := try(m); event != nil {
		return event.Next(), nil
	}
	return nil, nil
}

// Watch implements Service.
func (r *Roles) Watch(ctx context.Context, s Session, snapshot mvcc.Timestamp) (view layout.View, err error) {
	err = r.until(ctx, s, func(m *member) *wait.Signal {
		if snapshot > m.seen {
			m.seen = snapshot
			r.heard.Notify()
		}
		if view = r.snapshots.View(); view.Snapshot <= snapshot {
			return &r.moved
		}
		return nil
	})
	return view, err
}

// Publish implements Service.
func (r *Roles) Publish(ctx context.Context, s Session, snapshot mvcc.Timestamp) error {
	return r.until(ctx, s, func(*member) *wait.Signal {
		for _, id := range r.layouts.Current().Up() {
			if m := r.members[id]; id != s.Node && (m == nil || m.seen < snapshot) {
				return &r.heard
			}
		}
		return nil
	})
}

// take calls use with the next range of timestamps, under the mutex.
func (r *Roles) take(ctx context.Context, s Session, count int, use func(*member, Range)) error {
	if count < 1 || count > largestReservation {
		return fmt.Errorf("%w: %d timestamps at once", errs.ErrTooLarge, count)
	}
	for ceiling := mvcc.Timestamp(0); ; {
		var next Range
		var taken bool
		err := r.until(ctx, s, func(m *member) *wait.Signal {
			if r.paused {
				return &r.moved
			}
			r.sequencer.Raise(ceiling)
			if next, taken = r.sequencer.Take(count, r.clock.Now()); taken {
				use(m, next)
			}
			return nil
		})
		if err != nil || taken {
			return err
		}
		if ceiling, err = r.clock.Raise(ctx, next.Last); err != nil {
			return err
		}
	}
}

// Grant implements Service.
func (r *Roles) Grant(ctx context.Context, s Session, count int) (g Grant, err error) {
	err = r.take(ctx, s, count, func(m *member, granted Range) {
		m.granted[granted] = struct{}{}
		g = Grant{granted, r.layouts.Current().Revision}
	})
	return g, err
}

// Finish implements Service.
func (r *Roles) Finish(ctx context.Context, s Session, done Done) (view layout.View, err error) {
	err = r.until(ctx, s, func(m *member) *wait.Signal {
		before := r.snapshots.View().Snapshot
		for _, finished := range done.Ranges {
			if _, ok := m.granted[finished]; ok {
				delete(m.granted, finished)
				r.snapshots.Finish(finished, done.Revision)
			}
		}
		// The caller learns of the new snapshot from the answer, so only other members need waking.
		if view = r.snapshots.View(); view.Snapshot > before && len(r.members) > 1 {
			r.moved.Notify()
		}
		return nil
	})
	return view, err
}

// Reserve implements Service.
func (r *Roles) Reserve(ctx context.Context, s Session, reservation Reservation) (last mvcc.Timestamp, err error) {
	if _, err := r.layouts.Reach(ctx, reservation.Revision); err != nil {
		return 0, err
	}
	err = r.take(ctx, s, reservation.Count, func(_ *member, reserved Range) {
		last = reserved.Last
		r.finishUnused(reserved)
	})
	return last, err
}

func (r *Roles) finishUnused(unused Range) {
	r.snapshots.Finish(unused, r.layouts.Current().Revision)
	r.moved.Notify()
}

// Heartbeat implements Service, but gives no lease.
func (r *Roles) Heartbeat(ctx context.Context, s Session, report Report) (status Status, err error) {
	err = r.until(ctx, s, func(m *member) *wait.Signal {
		m.needs = report.Needs
		status = r.status()
		return nil
	})
	return status, err
}

func (r *Roles) status() Status {
	l, view := r.layouts.Current(), r.snapshots.View()
	view.Revision = max(view.Revision, l.Revision)
	least := Needs{view.Snapshot, view.Snapshot, mvcc.Gaps{{To: view.Snapshot}}}
	for _, n := range l.Nodes {
		switch m := r.members[n.ID]; {
		case n.Down:
			least.Gaps = least.Gaps.Within(r.unguardedBelow(m), mvcc.Latest)
		case m == nil:
			least = Needs{}
		default:
			least = Needs{min(least.Oldest, m.needs.Oldest), min(least.Durable, m.needs.Durable), least.Gaps.Intersect(m.needs.Gaps)}
		}
	}
	if r.downCopy.revision != l.Revision {
		r.downCopy.revision, r.downCopy.exists = l.Revision, false
		for id := range l.CopyCounts() {
			r.downCopy.exists = r.downCopy.exists || !l.IsUp(id)
		}
	}
	if r.downCopy.exists {
		// That node will catch up from the logs, so they must be kept.
		least.Durable = 0
	}
	return Status{Needs: least, View: view}
}

// unguardedBelow bounds the snapshots at which a node that is down might read pruned history unnoticed when it returns. A tree refuses a
// snapshot in a gap that it has pruned, but not in a release without gaps. m is nil if the node has not registered in this term.
func (r *Roles) unguardedBelow(m *member) mvcc.Timestamp {
	switch {
	case m == nil:
		return r.past.Last + 1
	case len(m.needs.Gaps) == 0:
		return m.ended + 1
	default:
		return 0
	}
}
