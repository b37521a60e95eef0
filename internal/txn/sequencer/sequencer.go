package sequencer

import (
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Range is the timestamps above After, up to Last.
type Range struct {
	After mvcc.Timestamp `cbor:"1,keyasint"`
	Last  mvcc.Timestamp `cbor:"2,keyasint"`
}

// Sequencer gives out gap-free ranges of timestamps that follow the clock. They stay under a durable ceiling, where the next one starts.
type Sequencer struct {
	last, ceiling mvcc.Timestamp
}

// NewSequencer starts above the last ceiling that was saved.
func NewSequencer(ceiling mvcc.Timestamp) *Sequencer { return &Sequencer{ceiling, ceiling} }

// Take returns the next range, whose last count timestamps are at or after now. If it is not taken, raise the ceiling to its end and retry.
func (s *Sequencer) Take(count int, now mvcc.Timestamp) (r Range, taken bool) {
	r = Range{After: s.last, Last: max(s.last+1, now) + mvcc.Timestamp(count-1)}
	if r.Last > s.ceiling {
		return r, false
	}
	s.last = r.Last
	return r, true
}

// Raise takes a ceiling that has become durable.
func (s *Sequencer) Raise(ceiling mvcc.Timestamp) { s.ceiling = max(s.ceiling, ceiling) }

// Last returns the newest timestamp that may have been given out.
func (s *Sequencer) Last() mvcc.Timestamp { return s.last }

// SnapshotServer advances the snapshot over the gap-free prefix of the timestamps whose commits are applied or were never made.
type SnapshotServer struct {
	view layout.View
	// ahead maps the start of each finished range above the snapshot to its end.
	ahead map[mvcc.Timestamp]mvcc.Timestamp
}

// NewSnapshotServer starts from a view below which nothing is in flight.
func NewSnapshotServer(start layout.View) *SnapshotServer {
	return &SnapshotServer{view: start, ahead: map[mvcc.Timestamp]mvcc.Timestamp{}}
}

// View returns the current view.
func (s *SnapshotServer) View() layout.View { return s.view }

// Finish takes a range whose commits were applied under this revision. A repeat does nothing.
func (s *SnapshotServer) Finish(r Range, revision layout.Revision) {
	s.view.Revision = max(s.view.Revision, revision)
	if r.After >= s.view.Snapshot {
		s.ahead[r.After] = r.Last
	}
	for last, ok := s.ahead[s.view.Snapshot]; ok; last, ok = s.ahead[last] {
		delete(s.ahead, s.view.Snapshot)
		s.view.Snapshot = last
	}
}
