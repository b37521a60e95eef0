package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/migrate"
)

// A large commit becomes readable at once, as a run that reads lay over the partitions. It is then
// fed to the caches like a replay, while the marks of its tables stand still below it. Like a cache,
// it is lost in a crash and comes back from the log.

var errNotStaged = fmt.Errorf("the large transaction is not staged here, or one of its partitions has moved: %w", errs.ErrRedirect)

// Stage implements Site.
func (s *Store) Stage(ctx context.Context, step StageStep) (err error) {
	if step.Commit == 0 && step.Parts == 0 && (step.Run != nil || len(step.Writes) > 0) {
		// Large commits must not come faster than they are taken in.
		if err := s.absorbed(ctx); err != nil || step.Run != nil {
			return err
		}
	}
	if step.Run != nil {
		return s.attach(ctx, step.Run, step)
	}
	r := s.incoming.take(step.ID)
	if r == nil && step.Parts == 0 && len(step.Writes) > 0 {
		r = new(incomingRun)
		if r.writer, err = s.log.Runs().Create(); err != nil {
			return err
		}
		r.writer.SyncOnTheWay()
	}
	switch {
	case r == nil:
		return errNotStaged
	case r.parts != step.Parts:
		err = errNotStaged
	case step.Commit != 0:
		defer r.drop()
		if err := r.finish(); err != nil {
			return err
		}
		return s.attach(ctx, r.run, step)
	case step.Sync:
		if err = r.finish(); err == nil {
			err = r.run.Sync()
		}
	case len(step.Writes) > 0 && r.writer != nil:
		err = r.add(step.Writes)
	default:
		err = errNotStaged
	}
	if err != nil {
		r.drop()
		return err
	}
	s.incoming.keep(step.ID, r)
	return nil
}

// attach makes a run readable, unless a move could miss it. One that comes late, after the leader has
// redone its commit, must not lie over later versions whose timestamps have been collected.
func (s *Store) attach(ctx context.Context, run *sortedrun.Run, step StageStep) (err error) {
	if _, err := s.layouts.Reach(ctx, step.Revision); err != nil {
		return err
	}
	passed := func(p *replica) bool { return step.Commit <= p.mark }
	s.update(func(st *state) {
		for id := range run.Bounds() {
			if t := st.layout.Table(id); st.recovering || t != nil && migrate.CouldMiss(t, step.Revision) || slices.ContainsFunc(st.tables[id], passed) {
				err = errNotStaged
				return
			}
		}
		run.Retain()
		st.staged = append(slices.Clip(st.staged), partition.StagedCommit{Run: run, Commit: step.Commit})
	})
	return err
}

// stagedIn returns the runs that have keys of a table.
func (st *state) stagedIn(table schema.TableID) (staged []partition.StagedCommit) {
	for _, one := range st.staged {
		if one.Run.Writes(table) {
			staged = append(staged, one)
		}
	}
	return staged
}

// readable returns a partition with the runs that lie over it.
func (st *state) readable(p *replica) *partition.Partition {
	if len(st.staged) == 0 {
		return &p.Partition
	}
	covered := p.Partition
	covered.Staged = st.stagedIn(p.table().ID)
	return &covered
}

// absorbed waits until the caches have taken in the runs that are attached now.
func (s *Store) absorbed(ctx context.Context) error {
	staged := s.state.Load().staged
	if len(staged) == 0 {
		return nil
	}
	waiting := func(st *state) bool { return slices.Contains(st.staged, staged[len(staged)-1]) }
	st, err := s.await(ctx, func(st *state) bool { return !waiting(st) || st.flushErr != nil || st.absorbErr != nil })
	if err == nil && waiting(st) {
		return errors.Join(st.flushErr, st.absorbErr)
	}
	return err
}

// keepAbsorbing feeds each run to the caches, and then lets go of it.
func (s *Store) keepAbsorbing() {
	for {
		st, err := s.await(s.ctx, func(st *state) bool { return len(st.staged) > 0 })
		if err != nil || s.ctx.Err() != nil {
			return
		}
		first := st.staged[0]
		err = s.absorb(first)
		s.update(func(st *state) {
			if st.absorbErr = err; err == nil {
				st.staged = slices.Clone(st.staged[1:])
			}
		})
		if err == nil {
			s.blocks.AfterReaders(first.Run.Release)
		} else if s.ctx.Err() == nil {
			s.settings.Logger.Error("a large commit could not be read", "cause", err)
			_ = wait.Sleep(s.ctx, time.Second)
		}
	}
}

func (s *Store) absorb(staged partition.StagedCommit) (err error) {
	defer errs.Recover(&err)
	// Other commits get most of the room, so that they never wait for this one. It has a share of each flush, so that it ends.
	var share int64
	return staged.Run.EachPart(staged.Commit, func(part mvcc.Writes) error {
		if s.halfFull() && share <= 0 {
			edits := s.state.Load().edits
			if _, err := s.await(s.ctx, func(st *state) bool { return st.edits != edits || !s.halfFull() }); err != nil {
				return err
			}
			share = s.settings.CacheBytes() / flushSteps / 4
		}
		share -= int64(len(part))
		return s.Replay(s.ctx, part)
	})
}
