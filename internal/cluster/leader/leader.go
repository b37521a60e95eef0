package leader

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// leader is the sequencer.Service of one term.
type leader struct {
	*Config
	*sequencer.Roles
	// ctx ends with the term.
	ctx    context.Context
	term   *term
	number layout.Term
	// first is the term's first revision.
	first layout.Revision
	// membersLock is full while a node is being registered or evicted.
	membersLock chan struct{}
	// checkDue wakes the failure detector, and closeDue the closing of logs.
	checkDue, closeDue chan struct{}

	mu       sync.Mutex
	detector failureDetector
}

var errDeposed = fmt.Errorf("%w: another node leads", errs.ErrFenced)

// newLeader returns the leader of a term. previous is the leader whose lease has run out, or zero if it resigned.
func newLeader(ctx context.Context, config *Config, t *term, previous layout.NodeID) *leader {
	l := &leader{
		Config: config, Roles: sequencer.NewRoles(config.Layouts, t.held.Term, t.held.Ceiling, t), ctx: ctx, term: t, number: t.held.Term,
		membersLock: make(chan struct{}, 1), checkDue: make(chan struct{}, 1), closeDue: make(chan struct{}, 1),
		detector: failureDetector{self: config.Node, lease: config.Lease},
	}
	if previous != config.Node && slices.Contains(config.Unreachable(), previous) {
		l.detector.stateOf(previous).evictAt(time.Now(), causeSilence)
	}
	return l
}

// retryChange repeats a change of the layout until its outcome is known, or the term ends.
func (l *leader) retryChange(edit func(*layout.Layout) (*layout.Layout, error)) (*layout.Layout, error) {
	var failures failureLog
	for backoff := new(wait.Backoff); ; {
		next, err := l.Layouts.Change(l.ctx, edit)
		if err == nil || errors.Is(err, errDeposed) {
			return next, err
		}
		if backoff.Wait(l.ctx, err) != nil {
			return nil, errDeposed
		}
		failures.note(l.Config, metadataRefuses, err)
	}
}

// change is retryChange that fails once a later leader has written the layout.
func (l *leader) change(edit func(*layout.Layout) *layout.Layout) (*layout.Layout, error) {
	return l.retryChange(func(old *layout.Layout) (*layout.Layout, error) {
		if old.Term != l.number {
			return nil, errDeposed
		}
		return edit(old), nil
	})
}

// takeOver writes the term into the layout, which no earlier leader can change from then on.
func (l *leader) takeOver() error {
	next, err := l.retryChange(func(old *layout.Layout) (*layout.Layout, error) {
		if old.Term > l.number {
			return nil, errDeposed
		}
		return old.InTerm(l.number, l.Node), nil
	})
	if err == nil {
		l.first = next.Revision
		l.mu.Lock()
		defer l.mu.Unlock()
		l.detector.awake, l.detector.checked = time.Now(), time.Now()
	}
	return err
}

// run does the leader's duties until the term ends. They run side by side, since each may wait for a node that the first has to evict.
func (l *leader) run() {
	var duties sync.WaitGroup
	duties.Go(l.detectFailures)
	duties.Go(newLogRecovery(l).run)
	duties.Go(l.keepRepairing)
	duties.Wait()
	l.membersLock <- struct{}{}
}

// membersEdit changes which nodes are up. floor is above every commit that may have been routed by an older layout.
type membersEdit func(old *layout.Layout, floor mvcc.Timestamp) *layout.Layout

// changeMembers applies an edit while the sequencer is paused. Once begun, the edit outlasts ctx, since it may
// wait for a quorum until the term ends.
func (l *leader) changeMembers(ctx context.Context, ending []layout.NodeID, edit membersEdit, then func(*layout.Layout)) error {
	select {
	case l.membersLock <- struct{}{}:
	case <-l.ctx.Done():
		return errDeposed
	case <-ctx.Done():
		return ctx.Err()
	}
	done := make(chan error, 1)
	go func() {
		defer func() { <-l.membersLock }()
		done <- l.changePaused(ending, edit, then)
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *leader) changePaused(ending []layout.NodeID, edit membersEdit, then func(*layout.Layout)) error {
	for _, id := range ending {
		l.End(id)
	}
	floor, resume := l.Pause()
	next, err := l.change(func(old *layout.Layout) *layout.Layout { return edit(old, floor) })
	if err != nil {
		// The change may yet be made, so the sequencer must not go on.
		l.Close()
		return err
	}
	then(next)
	resume()
	return nil
}

// Register implements sequencer.Service.
func (l *leader) Register(ctx context.Context, a sequencer.Registration) (none sequencer.Session, _ error) {
	current, err := l.Layouts.Reach(ctx, a.Report.Revision)
	if err != nil {
		return none, err
	}
	if n := current.Node(a.Node); n.Store == "" || a.Incarnation < n.Incarnation {
		return none, fmt.Errorf("%w: node %d is no member, or has been started again since", errs.ErrFenced, a.Node)
	}
	l.mu.Lock()
	err = l.detector.register(&current.Head, a, time.Now())
	l.mu.Unlock()
	if err != nil {
		return none, err
	}
	admit := func(old *layout.Layout, floor mvcc.Timestamp) *layout.Layout {
		return old.Registered(a.Node, a.Incarnation, a.WasStandalone, floor)
	}
	var s sequencer.Session
	err = l.changeMembers(ctx, []layout.NodeID{a.Node}, admit, func(next *layout.Layout) {
		n := next.Node(a.Node)
		s = sequencer.Session{Node: a.Node, Epoch: n.Epoch}
		l.StartSession(s, a.Report.Needs)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.detector.stateOf(a.Node).heard = time.Now()
		if n.JoinRevision == next.Revision {
			l.Logger.Info("a node is up", "node", n.ID, "address", n.Address)
		}
	})
	if wake(l.checkDue); err != nil {
		return none, err
	}
	return s, nil
}

// Heartbeat implements sequencer.Service.
func (l *leader) Heartbeat(ctx context.Context, s sequencer.Session, report sequencer.Report) (sequencer.Status, error) {
	status, err := l.Roles.Heartbeat(ctx, s, report)
	if err != nil {
		return status, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if report.Log != l.detector.stateOf(s.Node).report.Log {
		wake(l.closeDue)
	}
	if err = l.detector.heartbeat(s.Node, report, time.Now()); err == nil && status.View.Snapshot > 0 {
		status.Lease = l.term.left()
	}
	status.Time = l.term.Now()
	return status, err
}

// Leave implements sequencer.Service. The last node that is up has nobody to leave its work to.
func (l *leader) Leave(ctx context.Context, s sequencer.Session) error {
	if current := l.Layouts.Current(); current.Node(s.Node).Epoch != s.Epoch || len(current.Up()) == 1 {
		return nil
	}
	l.mu.Lock()
	l.detector.stateOf(s.Node).evictAt(time.Now(), causeLeft)
	l.mu.Unlock()
	wake(l.checkDue)
	_, err := l.Layouts.Await(ctx, func(next *layout.Layout) bool { return next.Node(s.Node).Epoch != s.Epoch })
	return err
}

// detectFailures evicts the nodes whose leases have ended, and keeps the cluster's clock at the median of the nodes' clocks.
func (l *leader) detectFailures() {
	for sleep(l.ctx, l.Beat/4, l.checkDue) {
		current := l.Layouts.Current()
		soFar := cmp.Or(l.term.Now(), l.Agreed())
		l.mu.Lock()
		gone, agreed := l.detector.check(&current.Head, time.Now()), l.detector.medianClock(&current.Head, soFar)
		l.mu.Unlock()
		if agreed == 0 && l.term.Now() == 0 {
			agreed = soFar
		}
		if agreed > 0 && l.term.clock.Set(agreed) {
			wake(l.term.due)
		}
		if len(gone) == 0 {
			continue
		}
		evict := func(old *layout.Layout, floor mvcc.Timestamp) *layout.Layout { return old.Evicted(gone, floor) }
		_ = l.changeMembers(l.ctx, gone, evict, func(next *layout.Layout) {
			l.mu.Lock()
			defer l.mu.Unlock()
			for _, id := range gone {
				l.Logger.Warn("a node is down", "node", id, "address", next.Address(id), "cause", l.detector.evicted(id))
			}
		})
	}
}
