package txn

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// snapshot is the state of the database that a transaction reads: a timestamp, and the schemas that go with it.
type snapshot struct {
	*scope
	router    *Router
	snapshots *Snapshots
	session   *Session
	// pin.Snapshot is zero until the transaction first needs a snapshot.
	pin     pin
	schemas pinnedSchemas
	views
}

// Snapshot implements backend.Txn.
func (tx *Txn) Snapshot() (mvcc.Timestamp, error) {
	err := tx.snapshot.take()
	return tx.snapshot.pin.Snapshot, err
}

// take pins a snapshot, unless the transaction has one.
func (s *snapshot) take() error {
	if s.pin.Snapshot != 0 {
		return nil
	}
	// With a snapshot below the floor of the conflict managers, no write could commit.
	needed := max(s.options.After, s.layouts.Current().Buckets.Floor, 1)
	if asOf := s.options.AsOf; asOf > s.snapshots.Snapshot() {
		if err := s.session.awaitTime(s.ctx, asOf); err != nil {
			return err
		}
		needed = asOf
	}
	// The lease is checked first, so the snapshot is no older than the last moment at which the node surely had a lease.
	if err := s.session.AwaitLease(s.ctx); err != nil {
		return err
	}
	if err := s.snapshots.checkRetained(s.options.AsOf); err != nil {
		return err
	}
	if err := s.snapshots.Await(s.ctx, needed); err != nil {
		return err
	}
	s.snapshots.pins.open(&s.pin, &s.snapshots.view, s.options.AsOf)
	err := s.router.Route(s.ctx, s.pin.Revision, s.schemas.adopt)
	if err != nil {
		s.drop()
	}
	return err
}

func (s *snapshot) drop() {
	s.pin.close()
	s.pin.View = layout.View{}
}

// advance moves the snapshot to one that includes a commit, if check still passes once the new snapshot's layout is known.
func (s *snapshot) advance(commit mvcc.Timestamp, check func() error) error {
	err := s.snapshots.Await(s.ctx, commit)
	view := s.pin.keepCurrent(&s.snapshots.view)
	if err == nil {
		err = s.router.Route(s.ctx, view.Revision, s.schemas.adopt)
	}
	if err == nil {
		err = check()
	}
	if err == nil {
		s.pin.View = view
	}
	return err
}

// canRead reports whether an index is complete at the snapshot, which must have been taken.
func (s *snapshot) canRead(x *index.Index) bool {
	return s.layouts.Current().IndexReady(x.Table, s.pin.Snapshot)
}

// table finds a table by id, including the hidden table of an index.
func (s *snapshot) table(id schema.TableID) (*layout.Definition, error) {
	if d := s.schemas.get(id); d != nil {
		return d, nil
	}
	return s.find(func(l *layout.Layout) (*layout.Table, error) {
		draft := s.schemas.draft
		if t := l.Table(id); t != nil && (t.Parent != 0 || t.Builder == 0 || draft != nil && draft.ID() == id) {
			return t, nil
		}
		return nil, fmt.Errorf("%w: it has been dropped", errs.ErrNoTable)
	})
}

// find looks for a table in the transaction's layout, and then among the tables that have been created since.
func (s *snapshot) find(look func(*layout.Layout) (*layout.Table, error)) (*layout.Definition, error) {
	if s.options.AsOf != 0 {
		if err := s.take(); err != nil {
			return nil, err
		}
	} else if s.schemas.layout == nil {
		s.schemas.layout = s.layouts.Current()
	}
	t, miss := look(s.schemas.layout)
	if miss == nil {
		return s.use(t)
	}
	l, err := s.router.NewestLayout(s.ctx)
	if err == nil && s.pin.Snapshot == 0 {
		err = s.schemas.adopt(l)
	}
	if err != nil {
		return nil, err
	}
	if t, err = look(l); err != nil {
		return nil, err
	}
	if old := s.schemas.layout.Table(t.ID); old != nil && old != t && old.Listed() {
		// The table got this name after the snapshot.
		return nil, miss
	}
	return s.use(t)
}

// use pins the schema of a table for the rest of the transaction.
func (s *snapshot) use(t *layout.Table) (*layout.Definition, error) {
	if d := s.schemas.get(t.ID); d != nil {
		return d, nil
	}
	if t.Parent == 0 && t.Ready != 0 {
		if s.pin.Snapshot != 0 && t.Ready > s.pin.Snapshot {
			return nil, fmt.Errorf("%w %q: it was created after the snapshot", errs.ErrNoTable, t.Name)
		}
		s.options.After = max(s.options.After, t.Ready)
	}
	d := t.Definition()
	if s.options.AsOf != 0 {
		d = t.DefinitionAt(s.options.AsOf)
	}
	s.schemas.used = append(s.schemas.used, d)
	return d, nil
}
