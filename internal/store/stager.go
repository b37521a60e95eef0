package store

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/migrate"
)

var errNotStaged = fmt.Errorf("the large transaction is not staged here, or one of its partitions has moved: %w", errs.ErrRedirect)

// stager makes a large commit readable at once, as a sorted run that reads lay over the partitions. It then feeds the
// run to the caches like a replay. Until that is done, the flushed timestamps of its tables stay below the commit.
// Like a cache, a staged run is lost in a crash and comes back from the log.
type stager struct {
	set      *partitionSet
	dir      *directory
	writer   *writer
	budget   *cacheBudget
	incoming incoming
	logger   *slog.Logger
}

// Stage implements Client.
func (s *stager) Stage(ctx context.Context, step StageStep) (err error) {
	if step.Commit == 0 && step.Parts == 0 && (step.Run != nil || len(step.Writes) > 0) {
		// Large commits must not come faster than they are absorbed.
		if err := s.set.awaitStaged(ctx); err != nil || step.Run != nil {
			return err
		}
	}
	if step.Run != nil {
		return s.attach(ctx, step.Run, step)
	}
	r := s.incoming.take(step.ID)
	if r == nil && step.Parts == 0 && len(step.Writes) > 0 {
		r = new(incomingRun)
		if r.writer, err = s.dir.log.Runs().Create(); err != nil {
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

// attach makes a run readable, unless a move could miss it. It also refuses a run that comes after a flush has passed its commit,
// as can happen when the leader has redone that commit. The run would then hide later versions whose timestamps have been collected.
func (s *stager) attach(ctx context.Context, run *sortedrun.Run, step StageStep) (err error) {
	if _, err := s.set.layouts.Reach(ctx, step.Revision); err != nil {
		return err
	}
	passed := func(p *partition.Partition) bool { return step.Commit <= p.Frozen }
	s.set.update(func(st *state) {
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

// StagedRun returns a reference to the durable copy of another node's run, which the caller releases, or nil.
func (s *stager) StagedRun(id sortedrun.ID) *sortedrun.File { return s.incoming.retain(id) }

// run feeds each staged commit to the caches, and then releases its run.
func (s *stager) run() {
	for ctx := s.set.open; ; {
		st, err := s.set.await(ctx, func(st *state) bool { return len(st.staged) > 0 })
		if err != nil || ctx.Err() != nil {
			return
		}
		first := st.staged[0]
		err = s.absorb(ctx, first)
		s.set.update(func(st *state) {
			if st.absorbErr = err; err == nil {
				st.staged = slices.Clone(st.staged[1:])
			}
		})
		if err == nil {
			s.dir.blocks.AfterReaders(first.Run.Release)
		} else if ctx.Err() == nil {
			s.logger.Error("a large commit could not be read", "cause", err)
			_ = wait.Sleep(ctx, time.Second)
		}
	}
}

func (s *stager) absorb(ctx context.Context, staged partition.StagedCommit) (err error) {
	defer errs.Recover(&err)
	// Other commits get most of the caches, so that they never wait for this one. It gets a share of what each flush frees, so that it ends.
	var share int64
	return staged.Run.EachPart(staged.Commit, func(part mvcc.Writes) error {
		if s.budget.halfFull() && share <= 0 {
			edits := s.set.load().edits
			if _, err := s.set.await(ctx, func(st *state) bool { return st.edits != edits || !s.budget.halfFull() }); err != nil {
				return err
			}
			share = s.budget.CacheBytes() / flushSteps / 4
		}
		share -= int64(len(part))
		return s.writer.Replay(ctx, part)
	})
}
