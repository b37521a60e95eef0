package txn

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

const (
	// appliesInFlight is the groups that may be logged and not yet applied.
	appliesInFlight = 2
	// drainTimeout bounds a stop's wait for a node that is down. The log has what is left.
	drainTimeout = 5 * time.Second
	// registerTimeout bounds the wait for a leader that may be frozen.
	registerTimeout = 2 * time.Second
)

var errUnregistered = fmt.Errorf("%w: the node has no contact with a leader", errs.ErrFenced)

// epoch is a registration. It ends at the first call whose effect is unknown, and
// gives up all that it has in flight: the leader settles that from its logs.
type epoch struct {
	sequencer.Session
	hub       sequencer.Service
	clustered bool
	// admitted is the node's layout.Node.Admitted.
	admitted layout.Revision
	ctx      context.Context
	end      context.CancelCauseFunc

	mu sync.Mutex
	// writing is the log of the group that is under way, if one is.
	writing *layout.Log
}

// takeLog returns the log for the next group, which stays open until putLog.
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

// Run commits until ctx ends or the manager fails, and then leaves the cluster. It calls last before
// that, once all that it has logged is applied. A lone node must have replayed its log.
func (m *Manager) Run(ctx context.Context, last func()) {
	defer m.Fail(errClosed)
	go m.limitDrain(ctx)
	last = sync.OnceFunc(last)
	defer last()
	whole := !m.Layouts.Current().Clustered
	for backoff := new(wait.Backoff); ctx.Err() == nil && m.ctx.Err() == nil; {
		start := time.Now()
		e, err := m.register(ctx, whole)
		if err == nil {
			err = m.serve(ctx, e, last)
			if e.clustered && ctx.Err() == nil {
				m.Logger.Info("the node's epoch has ended, and it registers again", "cause", err)
			}
		}
		if time.Since(start) > registerTimeout {
			backoff = new(wait.Backoff)
		}
		_ = backoff.Wait(ctx, err)
	}
	last()
	m.retire()
}

func (m *Manager) register(stop context.Context, whole bool) (*epoch, error) {
	ctx, cancel := context.WithTimeout(stop, registerTimeout)
	defer cancel()
	l := m.Layouts.Current()
	go func() {
		_, _ = m.Layouts.Await(ctx, func(next *layout.Layout) bool { return next.Term != l.Term })
		cancel()
	}()
	h, err := m.Sequencer(l.CurrentLeader())
	if err != nil {
		return nil, err
	}
	e := &epoch{hub: h}
	if e.Session, err = e.hub.Register(ctx, sequencer.Registration{Node: m.Node, Incarnation: m.Log.Incarnation, WasStandalone: whole, Report: m.report()}); err != nil {
		return nil, err
	}
	registered, err := m.Layouts.Reach(ctx, layout.Revision(e.Epoch))
	if err != nil {
		return nil, err
	}
	e.admitted, e.clustered = registered.Node(m.Node).JoinRevision, e.Epoch != 0
	e.ctx, e.end = context.WithCancelCause(m.ctx)
	return e, nil
}

func (m *Manager) limitDrain(stop context.Context) {
	select {
	case <-stop.Done():
	case <-m.ctx.Done():
	}
	select {
	case <-time.After(drainTimeout):
		m.Fail(errClosed)
	case <-m.ctx.Done():
	}
}

// serve commits until the epoch ends, and returns the cause once nothing is in flight.
func (m *Manager) serve(stop context.Context, e *epoch, last func()) error {
	m.epoch.Store(e)
	defer m.epoch.Store(nil)
	var background sync.WaitGroup
	background.Go(func() { e.end(m.watch(e)) })
	background.Go(func() { e.end(m.keepReporting(e)) })
	background.Go(func() {
		_ = e.every(reportInterval, func() error {
			m.forget()
			return nil
		})
	})
	if e.clustered && m.OwnedBytes > 0 {
		background.Go(func() { m.keepOwning(e) })
	}
	background.Go(func() {
		_, _ = m.Layouts.Await(e.ctx, func(l *layout.Layout) bool { return l.Clustered != e.clustered || l.Node(m.Node).Epoch != e.Epoch })
		e.end(errs.ErrFenced)
	})

	logged, applied := make(chan group, appliesInFlight), make(chan struct{})
	go func() {
		defer close(applied)
		if err := m.applyGroups(e, logged); err != nil {
			m.Fail(err)
		}
	}()
	if err := m.commitGroups(stop, e, logged); err != nil {
		m.Fail(err)
	}
	close(logged)
	<-applied
	if stop.Err() != nil {
		// The last flush may be long, so the lease is renewed meanwhile.
		last()
	}
	if stop.Err() != nil || m.ctx.Err() != nil {
		m.leave(e)
	}
	e.end(stop.Err())
	background.Wait()
	return context.Cause(e.ctx)
}

func (m *Manager) watch(e *epoch) error {
	var reported mvcc.LogID
	for snapshot := mvcc.Timestamp(0); ; {
		view, err := e.hub.Watch(e.ctx, e.Session, snapshot)
		if err == nil {
			err = m.advance(e.ctx, view)
		}
		if err != nil {
			return err
		}
		if log := e.oldestLog(m.Layouts); e.clustered && (snapshot == 0 || log != reported) {
			// Neither the first lease, which needs a snapshot, nor the closing of a log should wait for the next report.
			reported, _ = log, m.exchange(e.ctx, e)
		}
		snapshot = m.Snapshot()
	}
}
