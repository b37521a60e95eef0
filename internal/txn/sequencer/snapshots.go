package sequencer

import (
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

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
