package engine

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/spill"
	"github.com/kivi-engine/kivi/internal/stack"
	"github.com/kivi-engine/kivi/internal/txn"
)

// A large commit becomes readable at once, as a run that reads lay over the partitions. It is then
// fed to the caches like a replay, while the marks of its tables stand still below it. Like a cache,
// it is lost in a crash and comes back from the log.

// abandonedAfter is how long the copy of another node's run waits for its next step.
const abandonedAfter = 10 * time.Minute

var errNotStaged = errors.New("the large transaction is not staged here, or one of its partitions has moved")

// incoming is the runs that other nodes are copying here.
type incoming struct {
	mu   sync.Mutex
	runs map[txn.StagingID]*incomingRun
}

type incomingRun struct {
	*spill.Writer
	parts int
	heard time.Time
}

// take removes a run, so that only the caller has it. It returns nil if there is none.
func (in *incoming) take(id txn.StagingID) *incomingRun {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := in.runs[id]
	delete(in.runs, id)
	return r
}

func (in *incoming) keep(id txn.StagingID, r *incomingRun) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.heard = time.Now(); in.runs == nil {
		in.runs = map[txn.StagingID]*incomingRun{}
	}
	in.runs[id] = r
}

func (in *incoming) dropAbandoned() {
	in.mu.Lock()
	defer in.mu.Unlock()
	for id, r := range in.runs {
		if time.Since(r.heard) > abandonedAfter {
			r.Abort()
			delete(in.runs, id)
		}
	}
}

// Stage implements txn.Site.
func (s *Store) Stage(ctx context.Context, step txn.Staging) (err error) {
	if step.Run != nil {
		return s.attach(ctx, step.Run, step)
	}
	r := s.incoming.take(step.ID)
	if r == nil && step.Parts == 0 && len(step.Writes) > 0 {
		r = new(incomingRun)
		if r.Writer, err = s.log.Runs().Create(); err != nil {
			return err
		}
	}
	switch {
	case r == nil:
		return errNotStaged
	case r.parts == step.Parts && step.Commit != 0:
		run, err := r.Finish()
		if err != nil {
			return err
		}
		defer run.Release()
		return s.attach(ctx, run, step)
	case r.parts == step.Parts && len(step.Writes) > 0:
		if err = r.add(step.Writes); err == nil {
			s.incoming.keep(step.ID, r)
			return nil
		}
	default:
		err = errNotStaged
	}
	r.Abort()
	return err
}

func (r *incomingRun) add(writes mvcc.Writes) error {
	r.parts++
	for w := range writes.All() {
		if err := r.Add(w); err != nil {
			return err
		}
	}
	return writes.Check()
}

// attach makes a run readable, unless a move could miss it.
func (s *Store) attach(ctx context.Context, run *spill.Run, step txn.Staging) (err error) {
	if _, err := s.layouts.Reach(ctx, step.Revision); err != nil {
		return err
	}
	s.update(func(st *state) {
		for id := range run.Bounds() {
			if t := st.layout.Table(id); st.recovering || t != nil && t.MovedSince(step.Revision) {
				err = errNotStaged
				return
			}
		}
		run.Retain()
		st.staged = append(slices.Clip(st.staged), stack.Staged{Run: run, Commit: step.Commit})
	})
	return err
}

// stagedIn returns the runs that have keys of a table.
func (st *state) stagedIn(table schema.TableID) (staged []stack.Staged) {
	for _, one := range st.staged {
		if one.Run.Writes(table) {
			staged = append(staged, one)
		}
	}
	return staged
}

// readable returns a partition with the runs that lie over it.
func (st *state) readable(p *partition) *stack.Stack {
	if len(st.staged) == 0 {
		return &p.Stack
	}
	covered := p.Stack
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
			select {
			case <-s.ctx.Done():
			case <-time.After(time.Second):
			}
		}
	}
}

func (s *Store) absorb(staged stack.Staged) (err error) {
	defer fault.Recover(&err)
	return staged.Run.EachPart(staged.Commit, func(part mvcc.Writes) error {
		// The rest of the caches is left to other commits, which then never wait for this one.
		if _, err := s.await(s.ctx, func(*state) bool { return !s.halfFull() }); err != nil {
			return err
		}
		return s.Restore(s.ctx, part)
	})
}
