package sequencer

import (
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// View is a snapshot, and a revision at least as new as any that routed its commits.
type View struct {
	Snapshot mvcc.Timestamp  `cbor:"1,keyasint,omitempty"`
	Revision layout.Revision `cbor:"2,keyasint,omitempty"`
}

// SnapshotServer advances the snapshot over the gap-free prefix of the
// timestamps that are readable or were given back.
type SnapshotServer struct {
	view View
	// ahead maps the start of each finished range above the snapshot to its end.
	ahead map[mvcc.Timestamp]mvcc.Timestamp
}

// NewSnapshotServer starts from a view below which nothing is in flight.
func NewSnapshotServer(start View) *SnapshotServer {
	return &SnapshotServer{view: start, ahead: map[mvcc.Timestamp]mvcc.Timestamp{}}
}

// View returns the current view.
func (s *SnapshotServer) View() View { return s.view }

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
