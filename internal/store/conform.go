package store

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/lsmcache"
	"github.com/kivi-engine/kivi/split"
)

// SetLayout makes the store go by a newer layout. It touches no file: the trees follow in the background.
func (s *Store) SetLayout(l *layout.Layout) {
	s.update(func(st *state) {
		st.layout = l
		s.prepareFor(st)
	})
	signal(s.upkeepDue)
}

// prepareFor gives a place to every write that the layout sends here: an empty partition for a new table, and a buffer for a move.
func (s *Store) prepareFor(st *state) {
	if s.id == 0 {
		return
	}
	s.checkReplayed(st)
	old := st.buffers
	st.buffers = map[layout.Revision]*lsmcache.Cache{}
	var created []*replica
	for t := range st.layout.Unsorted() {
		held := false
		for _, placed := range t.Partitions {
			held = held || placed.HeldBy(s.id)
			if placed.Destination == s.id && st.arrived(t.ID, placed) == nil {
				if st.buffers[placed.MoveRevision] = old[placed.MoveRevision]; old[placed.MoveRevision] == nil {
					st.buffers[placed.MoveRevision] = new(lsmcache.Cache)
				}
			}
		}
		// A copy that a move has brought is in the catalog, so this one dates from the table's creation, and has never been flushed.
		if held && len(st.tables[t.ID]) == 0 {
			created = append(created, newPartition(s.forest.Empty(t.Format), key.Range{}, 0, 0))
		}
	}
	st.replace(nil, created)
}

// arrived returns the copy that a partition's current move has brought here, or nil.
func (st *state) arrived(table schema.TableID, placed layout.Partition) *replica {
	if partitions := st.from(table, placed.Range.From); len(partitions) > 0 && partitions[0].epoch == placed.MoveRevision {
		return partitions[0]
	}
	return nil
}

// unwanted reports whether p belongs to a dropped table, has moved away, or is left from a cancelled move.
func (s *Store) unwanted(st *state, p *replica) bool {
	t := st.layout.Table(p.table().ID)
	if t == nil {
		return true
	}
	// While the node was down, the layout may have split it and taken only some parts away.
	return !slices.ContainsFunc(t.Overlapping(p.Range), func(placed layout.Partition) bool {
		return placed.HeldBy(s.id) || placed.Destination == s.id && placed.MoveRevision == p.epoch
	})
}

// misfit returns the first of some neighbours that the layout has split, or the first two that it has merged.
func (s *Store) misfit(st *state, partitions []*replica) []*replica {
	for i, p := range partitions {
		if s.unwanted(st, p) {
			continue
		}
		switch placed := st.layout.Table(p.table().ID).Locate(p.Range.From).Range; {
		case !placed.Covers(p.Range):
			return partitions[i : i+1]
		case i+1 < len(partitions) && placed.Covers(partitions[i+1].Range):
			return partitions[i : i+2]
		}
	}
	return nil
}

// conformed returns a state whose partitions are those of its layout.
func (s *Store) conformed(ctx context.Context) (st *state, err error) {
	// Until the replay is over, neighbours have no mark in common to be joined at.
	if _, err := s.serving(ctx, 0); err != nil {
		return nil, err
	}
	err = s.maintain(ctx, func(ctx context.Context) error {
		st, err = s.conform(ctx)
		return err
	})
	return st, err
}

// conform drops, cuts and joins until nothing differs from the layout. The caller is in maintain.
func (s *Store) conform(ctx context.Context) (*state, error) {
	for {
		st := s.state.Load()
		var err error
		switch unwanted, misfit := s.differences(st); {
		case len(unwanted) > 0:
			err = s.drop(ctx, unwanted)
		case len(misfit) == 1:
			err = s.cut(ctx, misfit[0], st.layout.Table(misfit[0].table().ID).Locate(misfit[0].Range.From).Range.To)
		case len(misfit) == 2:
			err = s.join(ctx, misfit)
		default:
			return st, nil
		}
		if err != nil {
			return nil, err
		}
	}
}

// differences returns the unwanted partitions, and some table's misfit.
func (s *Store) differences(st *state) (unwanted, misfits []*replica) {
	for id, partitions := range st.tables {
		if t := st.layout.Table(id); t != nil {
			partitions = s.unlike(partitions, t.Partitions)
		}
		for _, p := range partitions {
			if s.unwanted(st, p) {
				unwanted = append(unwanted, p)
			}
		}
		if misfits == nil {
			misfits = s.misfit(st, partitions)
		}
	}
	return unwanted, misfits
}

// unlike leaves out the partitions at either end that are just as the layout has them, which saves a search for each.
func (s *Store) unlike(partitions []*replica, placed []layout.Partition) []*replica {
	alike := func(i, j int) bool { return placed[j].HeldBy(s.id) && placed[j].Range.Equal(partitions[i].Range) }
	for len(partitions) > 0 && len(placed) > 0 && alike(0, 0) {
		partitions, placed = partitions[1:], placed[1:]
	}
	for i, j := len(partitions)-1, len(placed)-1; i >= 0 && j >= 0 && alike(i, j); i, j = i-1, j-1 {
		partitions = partitions[:i]
	}
	return partitions
}

func (s *Store) drop(ctx context.Context, unwanted []*replica) error {
	s.blocks.ClearQuarantine()
	err := s.rebuildEach(ctx, unwanted, func(edit *btree.Edit, p *replica) (*replica, error) { return nil, edit.Drop(p.Tree) })
	if !errors.Is(err, errs.ErrCorrupt) {
		return err
	}
	var kept []*btree.Tree
	for _, p := range s.state.Load().all(func(p *replica) bool { return !slices.Contains(unwanted, p) }) {
		kept = append(kept, p.Tree)
	}
	return s.rebuild(ctx, unwanted, func(edit *btree.Edit) ([]*replica, error) {
		// If one of those is damaged too, the space comes back when that is dropped.
		if err := edit.DropAllBut(kept); !errors.Is(err, errs.ErrCorrupt) {
			return nil, err
		}
		return nil, nil
	})
}

func (s *Store) cut(ctx context.Context, p *replica, k []byte) error {
	return s.rebuild(ctx, []*replica{p}, func(edit *btree.Edit) (_ []*replica, err error) {
		left, right := *p, *p
		left.Partition, right.Partition, err = split.Halves(edit, &p.Partition, k)
		return []*replica{&left, &right}, err
	})
}

func (s *Store) join(ctx context.Context, pair []*replica) error {
	// The higher mark was once a snapshot, so it holds for both.
	if err := s.flushAbove(ctx, pair, max(pair[0].mark, pair[1].mark), (*btree.Edit).Update); err != nil {
		return err
	}
	pair = s.state.Load().from(pair[0].table().ID, pair[0].Range.From)[:2]
	return s.rebuild(ctx, pair, func(edit *btree.Edit) (_ []*replica, err error) {
		joined := &replica{mark: pair[0].mark, flushed: pair[0].mark}
		joined.Partition, err = split.Join(edit, &pair[0].Partition, &pair[1].Partition)
		return []*replica{joined}, err
	})
}

// upkeepInterval is how soon the store notices that the horizon has passed some garbage.
const upkeepInterval = time.Second

// keepUp follows the layout, splits what has grown large, and gives space back.
func (s *Store) keepUp() {
	ticker := time.NewTicker(upkeepInterval)
	defer ticker.Stop()
	for failed := false; ; {
		select {
		case <-s.ctx.Done():
			return
		case <-s.upkeepDue:
		case <-ticker.C:
			s.incoming.dropAbandoned()
		}
		_, err := s.conformed(s.ctx)
		if err == nil {
			err = errors.Join(s.splitLarge(), s.tidy(s.ctx))
		}
		if err != nil && !failed && s.ctx.Err() == nil {
			s.settings.Logger.Error("upkeep fails, and is being tried again", "cause", err)
		}
		failed = err != nil
	}
}
