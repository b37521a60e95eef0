package sequencer

import (
	"context"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// The methods in this file are for the leader, or for Standalone. Transaction managers use Service.

// StartSession starts a session, and ends the node's last one.
func (r *Roles) StartSession(s Session, needs Needs) {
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

// Release says that every commit of an ended epoch has been applied by the current layout, or is void.
func (r *Roles) Release(epoch layout.Epoch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for unfinished := range r.orphans[epoch] {
		r.finishUnused(unfinished)
	}
	delete(r.orphans, epoch)
}

// Open says that every commit of earlier terms has been applied or is void, which lets the snapshot advance.
func (r *Roles) Open() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.finishUnused(r.past)
}

// Status returns what Heartbeat would.
func (r *Roles) Status() Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.status()
}

// Barrier returns a new timestamp. The commits above it, and the snapshots from it on, have at least the current revision.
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
		r.finishUnused(next)
	}
	return next, taken, nil
}

// Pause stops giving out timestamps until resume is called, and returns the last one so far. Pauses must not overlap.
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
