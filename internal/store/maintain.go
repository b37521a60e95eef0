package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

// maintain runs work while nobody else replaces partitions. Its context also ends when the store closes.
func (s *Store) maintain(ctx context.Context, work func(context.Context) error) (err error) {
	defer errs.Recover(&err)
	if err := s.awaitTurn(ctx); err != nil {
		return err
	}
	defer func() { <-s.maintenance }()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.ctx, func() { cancel(errClosed) })()
	return work(ctx)
}

func (s *Store) awaitTurn(ctx context.Context) error {
	// Only the store's own background work runs under its context.
	if ctx != s.ctx {
		s.waiting.Add(1)
		defer s.waiting.Add(-1)
	}
	select {
	case s.maintenance <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-s.ctx.Done():
		return errClosed
	}
}

// eachPartition gives each partition a turn in maintain, and further ones while step asks for them.
// Flushes and splits go on between the turns. After an error it goes on with the next table.
func (s *Store) eachPartition(ctx context.Context, step func(context.Context, *replica) (again bool, _ error)) (failures error) {
	// Only the ids are kept, since an old state would keep its caches in memory.
	for _, table := range slices.Collect(maps.Keys(s.state.Load().tables)) {
		var from []byte
		for more := true; more && ctx.Err() == nil; {
			more = false
			err := s.maintain(ctx, func(ctx context.Context) error {
				rest := s.state.Load().from(table, from)
				if len(rest) == 0 {
					return nil
				}
				again, err := step(ctx, rest[0])
				if more = err == nil && (again || len(rest) > 1); !again {
					from = rest[0].Range.To
				}
				return err
			})
			failures = errors.Join(failures, err)
		}
	}
	return cmp.Or(ctx.Err(), failures)
}

// commit swaps some partitions for those that an edit has made, in one synced
// catalog write, and ends the edit. The caller is in maintain.
func (s *Store) commit(edit *btree.Edit, removed, added []*replica) error {
	live, err := edit.Prepare()
	if err != nil {
		edit.Abort()
		return err
	}
	if err := s.catalog.Replace(records(removed), records(added), live); err != nil {
		// The write may have reached the disk, so the old blocks and the new must both stay.
		return err
	}
	s.update(func(st *state) {
		st.replace(removed, added)
		st.edits++
	})
	edit.Commit()
	return nil
}

// rebuild commits what an edit makes of some partitions. The caller is in maintain.
func (s *Store) rebuild(ctx context.Context, old []*replica, build func(*btree.Edit) ([]*replica, error)) error {
	if err := s.disk.Err(); err != nil {
		return err
	}
	edit := s.forest.Edit(ctx)
	added, err := build(edit)
	if err != nil {
		edit.Abort()
		return err
	}
	return s.commit(edit, old, added)
}

// rebuildEach is rebuild for a change of each partition by itself.
func (s *Store) rebuildEach(ctx context.Context, old []*replica, build func(*btree.Edit, *replica) (*replica, error)) error {
	if len(old) == 0 {
		return nil
	}
	return s.rebuild(ctx, old, func(edit *btree.Edit) (added []*replica, _ error) {
		for _, p := range old {
			changed, err := build(edit, p)
			if err != nil {
				return nil, fmt.Errorf("table %q: %w", p.table().Name, err)
			}
			if changed != nil {
				added = append(added, changed)
			}
		}
		return added, nil
	})
}

var errUnchanged = errors.New("there is nothing to commit")

// rewrite commits what an edit makes of one partition's tree, if that is another tree. The caller is in maintain.
func (s *Store) rewrite(ctx context.Context, p *replica, build func(*btree.Edit) (*btree.Tree, error)) error {
	err := s.rebuildEach(ctx, []*replica{p}, func(edit *btree.Edit, p *replica) (*replica, error) {
		tree, err := build(edit)
		if err == nil && tree == p.Tree {
			err = errUnchanged
		}
		return p.withTree(tree), err
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}
