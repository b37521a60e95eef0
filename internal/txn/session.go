package txn

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// registerTimeout bounds the wait for a leader that may be frozen.
const registerTimeout = 2 * time.Second

var errUnregistered = fmt.Errorf("%w: the node has no contact with a leader", errs.ErrFenced)

// Session is the node's standing with the sequencer: its current epoch, its lease, and the heartbeats that keep both.
type Session struct {
	*node
	router    *Router
	snapshots *Snapshots
	log       *logger.Logger
	conflicts *conflict.Local
	unflushed func() mvcc.Timestamp

	// epoch is nil between registrations.
	epoch atomic.Pointer[epoch]
	lease nodeLease
	// reporting and publishing are mutexes of one slot. The first keeps the reports in order, and the second guards published.
	reporting, publishing chan struct{}
	// published is the newest snapshot that every node is known to have.
	published mvcc.Timestamp
	_         rawbytes.Gap
	// lastTxn is the number of the last transaction that needed an id.
	lastTxn atomic.Uint64
}

func newSession(r *Router, snapshots *Snapshots, log *logger.Logger, conflicts *conflict.Local, unflushed func() mvcc.Timestamp) *Session {
	return &Session{
		node: r.node, router: r, snapshots: snapshots, log: log, conflicts: conflicts, unflushed: unflushed,
		lease: nodeLease{since: time.Now()}, reporting: make(chan struct{}, 1), publishing: make(chan struct{}, 1),
	}
}

func (s *Session) register(stop context.Context, wasStandalone bool) (*epoch, error) {
	ctx, cancel := context.WithTimeout(stop, registerTimeout)
	defer cancel()
	l := s.layouts.Current()
	go func() {
		_, _ = s.layouts.Await(ctx, func(next *layout.Layout) bool { return next.Term != l.Term })
		cancel()
	}()
	service, err := s.roles.Sequencer(l.CurrentLeader())
	if err != nil {
		return nil, err
	}
	e := &epoch{service: service}
	request := sequencer.Registration{Node: s.self, Incarnation: s.log.Incarnation, WasStandalone: wasStandalone, Report: s.report()}
	if e.Session, err = service.Register(ctx, request); err != nil {
		return nil, err
	}
	registered, err := s.layouts.Reach(ctx, layout.Revision(e.Epoch))
	if err != nil {
		return nil, err
	}
	e.joined, e.clustered = registered.Node(s.self).JoinRevision, e.Epoch != 0
	e.ctx, e.end = context.WithCancelCause(s.running)
	return e, nil
}

// leave gives up the lease, so that the other nodes need not wait for it to expire.
func (s *Session) leave(e *epoch) {
	s.lease.giveUp()
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	if err := e.service.Leave(ctx, e.Session); err != nil {
		s.logger.Debug("the leader has not heard that the node leaves", "cause", err)
	}
}

// retire repeats leave for a drained node until a leader has heard it. If the node was the leader, its first call may have found none.
func (s *Session) retire() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	for backoff := new(wait.Backoff); ; {
		l := s.layouts.Current()
		self := l.Node(s.self)
		if self.Stage != layout.Retiring || self.Down || self.Incarnation != s.log.Incarnation {
			return
		}
		s.lease.giveUp()
		leader, err := s.roles.Sequencer(l.CurrentLeader())
		if err == nil {
			err = leader.Leave(ctx, sequencer.Session{Node: s.self, Epoch: self.Epoch})
		}
		if backoff.Wait(ctx, err) != nil {
			return
		}
		_, _ = s.layouts.Refresh(ctx)
	}
}

// withEpoch repeats a call to the sequencer, in whichever epoch is current, until it is answered.
func (s *Session) withEpoch(ctx context.Context, call func(context.Context, *epoch) error) error {
	return s.router.Route(ctx, 0, func(*layout.Layout) error {
		e := s.epoch.Load()
		if e == nil {
			return errUnregistered
		}
		during, cancel := context.WithCancel(ctx)
		defer cancel()
		if e.clustered {
			defer context.AfterFunc(e.ctx, cancel)()
		}
		err := call(during, e)
		if err != nil && ctx.Err() == nil && during.Err() != nil {
			return errUnregistered
		}
		return err
	})
}

// Reserve returns the last of count timestamps that no commit will have, above all given out so far.
// The commits above it, and the snapshots from it on, have at least the layout that this node has now.
func (s *Session) Reserve(ctx context.Context, count int) (last mvcc.Timestamp, err error) {
	err = s.withEpoch(ctx, func(ctx context.Context, e *epoch) error {
		last, err = e.service.Reserve(ctx, e.Session, sequencer.Reservation{Count: count, Revision: s.layouts.Current().Revision})
		return err
	})
	return last, err
}

// Barrier waits until every commit that has a timestamp by now is visible on this node, or is void.
func (s *Session) Barrier(ctx context.Context) error {
	last, err := s.Reserve(ctx, 1)
	if err != nil {
		return err
	}
	return s.snapshots.Await(ctx, last)
}

// Publish waits until every transaction that begins later, on any node, sees a commit. A node that
// does not answer is waited for until its lease has ended. One call to the sequencer serves all who wait.
func (s *Session) Publish(ctx context.Context, commit mvcc.Timestamp) error {
	if err := s.snapshots.Await(ctx, commit); err != nil || !s.layouts.Current().Clustered {
		return err
	}
	select {
	case s.publishing <- struct{}{}:
		defer func() { <-s.publishing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.published >= commit {
		return nil
	}
	snapshot := s.snapshots.Snapshot()
	err := s.withEpoch(ctx, func(ctx context.Context, e *epoch) error { return e.service.Publish(ctx, e.Session, snapshot) })
	if err == nil {
		s.published = snapshot
	}
	return err
}

// awaitTime waits until a time has passed, and makes sure that no later commit lies at or below it.
func (s *Session) awaitTime(ctx context.Context, timestamp mvcc.Timestamp) error {
	for least := time.Duration(0); ; least = time.Millisecond {
		// The time of day may jump, so it is read again each second.
		pause := min(max(time.Duration(timestamp-min(timestamp, s.snapshots.Time())), least), time.Second)
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return fmt.Errorf("waiting for the time of the snapshot, which is in the future: %w", ctx.Err())
		case <-s.running.Done():
			return s.failure()
		}
		if reserved, err := s.Reserve(ctx, 1); err != nil || reserved >= timestamp {
			return err
		}
	}
}

// epoch is one registration with the sequencer. It ends at the first call of unknown effect, and the leader then decides its open commits.
type epoch struct {
	sequencer.Session
	service   sequencer.Service
	clustered bool
	// joined is the node's join revision.
	joined layout.Revision
	ctx    context.Context
	end    context.CancelCauseFunc

	mu sync.Mutex
	// writing is the log of the group that is being logged, if there is one.
	writing *layout.Log
}

// takeLog returns the log for the next group. The leader will not close that log until putLog.
func (e *epoch) takeLog(layouts *layout.Keeper) (layout.Log, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	log, open := layouts.Current().LogOf(e.Epoch)
	e.writing = &log
	return log, open
}

func (e *epoch) putLog() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.writing = nil
}

// oldestLog returns the oldest log that the epoch may still write to.
func (e *epoch) oldestLog(layouts *layout.Keeper) mvcc.LogID {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.writing != nil {
		return e.writing.ID
	}
	log, _ := layouts.Current().LogOf(e.Epoch)
	return log.ID
}

func (e *epoch) every(interval time.Duration, step func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for e.ctx.Err() == nil {
		select {
		case <-e.ctx.Done():
		case <-ticker.C:
			step()
		}
	}
}
