package sequencer

import (
	"context"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// The methods of this file are for whoever runs the roles.

// Admit starts a session, and ends the node's last one.
func (r *Roles) Admit(s Session, needs Needs) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.end(s.Node); !r.closed {
		r.members[s.Node] = &member{epoch: s.Epoch, granted: ranges{}, needs: needs}
	}
}

// End ends a node's session, if it has one. The ranges that it has not finished hold the snapshot back until Release.
func (r *Roles) End(id layout.NodeID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.end(id)
}

func (r *Roles) end(id layout.NodeID) {
	if m := r.members[id]; m != nil && m.granted != nil {
		if len(m.granted) > 0 {
			r.orphans[m.epoch] = m.granted
		}
		m.granted, m.ended = nil, r.sequencer.Last()
	}
	r.moved.Notify()
	r.heard.Notify()
}

// Orphans returns the ended epochs that have unfinished ranges, oldest first.
func (r *Roles) Orphans() []layout.Epoch {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Sorted(maps.Keys(r.orphans))
}

// Release says that each commit of an ended epoch is applied or void, by the current layout.
func (r *Roles) Release(epoch layout.Epoch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for unfinished := range r.orphans[epoch] {
		r.giveBack(unfinished)
	}
	delete(r.orphans, epoch)
}

// Open says the same of every commit of earlier terms.
func (r *Roles) Open() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.giveBack(r.past)
}

// Status returns what Exchange would.
func (r *Roles) Status() Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.status()
}

// Barrier returns a new timestamp. The commits above it, and the snapshots from it on, are for the current revision or a newer one.
func (r *Roles) Barrier(ctx context.Context) (mvcc.Timestamp, error) {
	for ceiling := mvcc.Timestamp(0); ; {
		next, taken, err := r.skip(ceiling)
		if err != nil || taken {
			return next.Last, err
		}
		if ceiling, err = r.clock.Raise(ctx, next.Last); err != nil {
			return 0, err
		}
	}
}

func (r *Roles) skip(ceiling mvcc.Timestamp) (next Range, taken bool, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.paused || r.closed {
		return next, false, errs.ErrFenced
	}
	r.sequencer.Raise(ceiling)
	if next, taken = r.sequencer.Take(1, r.clock.Now()); taken {
		r.giveBack(next)
	}
	return next, taken, nil
}

// Pause gives out no timestamp until resume is called, and returns the last that it has. Pauses must not overlap.
func (r *Roles) Pause() (last mvcc.Timestamp, resume func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.paused = true
	return r.sequencer.Last(), func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.paused = false
		r.moved.Notify()
		r.heard.Notify()
	}
}

// Close ends every session for good, and returns the last timestamp.
func (r *Roles) Close() mvcc.Timestamp {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	for id := range r.members {
		r.end(id)
	}
	return r.sequencer.Last()
}
