package txn

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/spill"
)

// A large transaction does all its slow work before it takes a timestamp, so that it does not hold
// the snapshot back. It merges its writes into one durable run, copies that to the nodes that own
// its keys, and fences its key ranges. Its log record only names the run, and applying it only
// tells each node the timestamp. If a node refuses, the run is applied as ordinary writes.

// StagingID names a large transaction at the sites.
type StagingID uint64

// Staging is a step of a large commit at a site. If the last one fails, the commit does without it.
type Staging struct {
	ID StagingID `cbor:"1,keyasint"`
	// Writes, if there are any, are the next part of the run.
	Writes mvcc.Writes `cbor:"2,keyasint,omitempty"`
	// Commit, if it is set, makes the run readable, unless its tables have had a move since Revision.
	// A step with neither drops a copy, or with Run waits until the site has room for one more run.
	Commit   mvcc.Timestamp  `cbor:"3,keyasint,omitempty"`
	Revision layout.Revision `cbor:"4,keyasint,omitempty"`
	// Parts counts the earlier steps with writes.
	Parts int `cbor:"5,keyasint,omitempty"`
	// Run is the run itself, for the site on the manager's own node.
	Run *spill.Run `cbor:"-"`
}

// staging is a large commit at its manager.
type staging struct {
	Staging
	// nodes own its keys. It is empty if one of its partitions is moving.
	nodes []layout.NodeID
}

// stage takes a spilled transaction to the point at which it only needs a timestamp.
func (tx *Txn) stage() (*staging, error) {
	run, err := tx.writes.seal(tx.ctx, tx.m.Log.Runs())
	if err != nil {
		return nil, err
	}
	if err := tx.m.Site(tx.m.Node).Stage(tx.ctx, Staging{Run: run}); err != nil {
		return nil, err
	}
	var s *staging
	err = tx.m.Route(tx.ctx, 0, func(l *layout.Layout) error {
		s = &staging{Staging{ID: StagingID(rand.Uint64()), Revision: l.Revision, Run: run}, owners(l, run.Bounds())}
		err := tx.m.copyRun(tx.ctx, s)
		if err != nil {
			tx.m.unstage(s)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := tx.fenceRun(run); err != nil {
		tx.m.unstage(s)
		return nil, err
	}
	return s, nil
}

func owners(l *layout.Layout, bounds Bounds) (nodes []layout.NodeID) {
	for id, keys := range bounds {
		t := l.Table(id)
		if t == nil || t.MovedSince(l.Revision) {
			return nil
		}
		for _, p := range t.Partitions {
			if p.Range.Overlaps(keys) && !slices.Contains(nodes, p.Owner) {
				nodes = append(nodes, p.Owner)
			}
		}
	}
	return nodes
}

func (m *Manager) othersOf(s *staging) []layout.NodeID {
	return slices.DeleteFunc(slices.Clone(s.nodes), func(node layout.NodeID) bool { return node == m.Node })
}

// copyRun sends the whole run to each other node, which ignores the keys that it does not own.
func (m *Manager) copyRun(ctx context.Context, s *staging) error {
	others := m.othersOf(s)
	if len(others) == 0 {
		return nil
	}
	return s.Run.EachPart(0, func(part mvcc.Writes) error {
		for _, node := range others {
			if err := m.Site(node).Stage(ctx, Staging{ID: s.ID, Writes: part, Parts: s.Parts}); err != nil {
				return err
			}
		}
		s.Parts++
		return nil
	})
}

// unstage drops the copies. A node that does not hear of it drops its own in time.
func (m *Manager) unstage(s *staging) {
	ctx, cancel := context.WithTimeout(m.ctx, exchangeTimeout)
	defer cancel()
	for _, node := range m.othersOf(s) {
		_ = m.Site(node).Stage(ctx, Staging{ID: s.ID})
	}
}

// fence claims some ranges, and returns the keys in them that others have got to first.
func (tx *Txn) fence(bounds Bounds) (suspects mvcc.Writes, _ error) {
	var fenced Fenced
	err := tx.askHub(func(e *epoch) (_ *Conflict, err error) {
		fenced, err = tx.m.Hub.Fence(e.ctx, e.Session, Fence{tx.id, tx.checkedFrom(), bounds})
		return fenced.Conflict, err
	})
	return fenced.Suspects, err
}

// fenceRun claims the ranges of a run, and looks in it for the suspects.
func (tx *Txn) fenceRun(run *spill.Run) error {
	suspects, err := tx.fence(run.Bounds())
	if err != nil {
		return err
	}
	for w := range suspects.All() {
		if _, written, err := run.Get(w.Table, w.Key); err != nil {
			return err
		} else if written {
			return tx.m.explain(&Conflict{Table: w.Table, Key: w.Key})
		}
	}
	return nil
}

// applyStaged makes a logged large commit readable.
func (m *Manager) applyStaged(s *staging) error {
	attached := len(s.nodes) > 0
	for _, node := range s.nodes {
		attached = attached && m.Site(node).Stage(m.ctx, s.Staging) == nil
	}
	if attached {
		return nil
	}
	m.unstage(s)
	return s.Run.EachPart(s.Commit, func(part mvcc.Writes) error { return m.apply(m.ctx, part) })
}
