package hub

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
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
	if m := r.members[id]; m != nil {
		if len(m.granted) > 0 {
			r.orphans[m.epoch] = m.granted
		}
		m.granted = nil
	}
	r.moved.send()
	r.heard.send()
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

// Last returns the newest timestamp that may have been given out. Every later one is for the current revision or a newer one.
func (r *Roles) Last() mvcc.Timestamp {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sequencer.Last()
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
		r.moved.send()
		r.heard.send()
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
