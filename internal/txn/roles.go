package txn

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

// Ceilings keeps the sequencer's ceiling on disk.
type Ceilings interface {
	Ceiling() mvcc.Timestamp
	SaveCeiling(mvcc.Timestamp) error
}

// largestReservation keeps timestamps close to the clock.
const largestReservation = 1 << 20

// Roles is the Hub itself: it gives the three central roles a lock and a clock. All
// that it knows but the ceiling is rebuilt from what the managers register.
type Roles struct {
	layouts *layout.Keeper

	mu        sync.Mutex
	sequencer *Sequencer
	snapshots *SnapshotServer
	conflicts *ConflictManager
	members   map[layout.NodeID]*member
	// open says that every node has registered, so that all below the ceiling is applied.
	open bool
	// changed is closed when the hub opens, the snapshot moves or an epoch ends. It is nil if nobody waits.
	changed chan struct{}
}

type member struct {
	epoch   Epoch
	granted map[Range]struct{}
	report  Report
}

// NewRoles starts above every timestamp that was given out before.
func NewRoles(layouts *layout.Keeper, ceilings Ceilings, memoryBytes int64) *Roles {
	start := max(ceilings.Ceiling(), 1)
	// Commits ahead of the clock would be missing from a snapshot taken by the time of day.
	time.Sleep(min(time.Until(time.Unix(0, int64(start))), CeilingLead))
	return &Roles{
		layouts:   layouts,
		sequencer: NewSequencer(start, ceilings.SaveCeiling),
		snapshots: NewSnapshotServer(View{Snapshot: start}),
		conflicts: NewConflictManager(start, memoryBytes),
		members:   map[layout.NodeID]*member{},
	}
}

// Close ends every epoch. Nobody may register afterwards.
func (r *Roles) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.members)
	r.notify()
	return r.sequencer.Close()
}

func (r *Roles) notify() {
	if r.changed != nil {
		close(r.changed)
		r.changed = nil
	}
}

// as runs act under the lock, unless the session has ended.
func (r *Roles) as(s Session, act func(*member) error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	m := r.members[s.Node]
	if m == nil || m.epoch != s.Epoch {
		return fault.ErrFenced
	}
	return act(m)
}

// Register implements Hub.
func (r *Roles) Register(ctx context.Context, s Session, report Report) (View, error) {
	r.admit(s, report)
	return r.Watch(ctx, s, 0)
}

func (r *Roles) admit(s Session, report Report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if old := r.members[s.Node]; old != nil {
		if old.epoch >= s.Epoch {
			// A late call must not give back what a later epoch has in flight.
			return
		}
		for granted := range old.granted {
			r.snapshots.Finish(granted, report.Revision)
		}
	}
	r.conflicts.ReleaseNode(s.Node)
	r.members[s.Node] = &member{epoch: s.Epoch, granted: map[Range]struct{}{}, report: report}
	if l := r.layouts.Current(); !r.open && len(r.members) >= len(l.Nodes) {
		r.open = true
		r.snapshots.Finish(Range{}, l.Revision)
	}
	r.notify()
}

// Watch implements Hub.
func (r *Roles) Watch(ctx context.Context, s Session, snapshot mvcc.Timestamp) (view View, err error) {
	for {
		var changed chan struct{}
		err = r.as(s, func(*member) error {
			if view = r.snapshots.View(); !r.open || view.Snapshot <= snapshot {
				if r.changed == nil {
					r.changed = make(chan struct{})
				}
				changed = r.changed
			}
			return nil
		})
		if changed == nil {
			return view, err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return View{}, ctx.Err()
		}
	}
}

// Claim implements Hub.
func (r *Roles) Claim(_ context.Context, s Session, claim Claim) (conflict *Conflict, err error) {
	err = r.as(s, func(*member) error {
		conflict = r.conflicts.Claim(claim)
		return nil
	})
	return conflict, err
}

// Fence implements Hub.
func (r *Roles) Fence(_ context.Context, s Session, fence Fence) (fenced Fenced, err error) {
	err = r.as(s, func(*member) error {
		fenced = r.conflicts.Fence(fence)
		return nil
	})
	return fenced, err
}

// Release implements Hub.
func (r *Roles) Release(_ context.Context, s Session, txn ID) error {
	return r.as(s, func(*member) error {
		r.conflicts.Release(txn)
		return nil
	})
}

func (r *Roles) take(count int) (Range, error) {
	if count < 1 || count > largestReservation {
		return Range{}, fmt.Errorf("%w: %d timestamps at once", fault.ErrTooLarge, count)
	}
	return r.sequencer.Take(count, mvcc.At(time.Now()))
}

// Grant implements Hub.
func (r *Roles) Grant(_ context.Context, s Session, claims []Claim) (Grant, error) {
	g := Grant{Conflicts: make([]*Conflict, len(claims))}
	err := r.as(s, func(m *member) (err error) {
		if g.Range, err = r.take(len(claims)); err != nil {
			return err
		}
		m.granted[g.Range] = struct{}{}
		l := r.layouts.Current()
		for i, claim := range claims {
			if g.Conflicts[i] = r.conflicts.Altered(claim, l); g.Conflicts[i] == nil {
				g.Conflicts[i] = r.conflicts.Commit(claim, g.commit(i))
			}
		}
		return nil
	})
	return g, err
}

// Finish implements Hub.
func (r *Roles) Finish(_ context.Context, s Session, done Done) (view View, err error) {
	err = r.as(s, func(m *member) error {
		for _, finished := range done.Ranges {
			if _, ok := m.granted[finished]; ok {
				delete(m.granted, finished)
				r.snapshots.Finish(finished, done.Revision)
			}
		}
		if view = r.snapshots.View(); len(r.members) > 1 {
			// The caller hears of it by the answer.
			r.notify()
		}
		return nil
	})
	return view, err
}

// Reserve implements Hub.
func (r *Roles) Reserve(_ context.Context, s Session, count int) (mvcc.Timestamp, error) {
	var reserved Range
	err := r.as(s, func(*member) (err error) {
		if reserved, err = r.take(count); err == nil {
			r.snapshots.Finish(reserved, r.layouts.Current().Revision)
			r.notify()
		}
		return err
	})
	return reserved.Last, err
}

// Exchange implements Hub.
func (r *Roles) Exchange(_ context.Context, s Session, report Report) (Report, error) {
	least := report
	err := r.as(s, func(m *member) error {
		m.report = report
		for _, other := range r.members {
			least.Oldest, least.Durable = min(least.Oldest, other.report.Oldest), min(least.Durable, other.report.Durable)
		}
		least.Revision = r.layouts.Current().Revision
		r.conflicts.Forget(least.Oldest)
		return nil
	})
	return least, err
}
