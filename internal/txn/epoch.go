package txn

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/retry"
	"github.com/kivi-engine/kivi/internal/wal"
)

const (
	reportInterval = 100 * time.Millisecond
	// appliesInFlight is the groups that may be logged and not yet applied.
	appliesInFlight = 2
	// drainTimeout bounds a stop's wait for a node that is down. The log has what is left.
	drainTimeout = 5 * time.Second
)

var errUnregistered = fmt.Errorf("%w: not every node has been heard from", fault.ErrFenced)

// epoch is a registration. Its context ends at the first call to the hub that fails.
type epoch struct {
	Session
	ctx context.Context
	end context.CancelCauseFunc
}

// Run sends the end of the log to its partitions again, and then commits until
// ctx ends or the manager fails. It calls last once all that it has logged is applied.
func (m *Manager) Run(ctx context.Context, last func()) {
	defer m.Fail(errClosed)
	go m.limitDrain(ctx)
	if err := m.resend(ctx); err != nil {
		m.Fail(err)
	}
	var number Epoch
	for backoff := new(retry.Backoff); ctx.Err() == nil && m.ctx.Err() == nil; {
		number = max(number+1, Epoch(time.Now().UnixNano()))
		session := Session{m.Node, number}
		view, err := m.Hub.Register(ctx, session, m.report())
		if err == nil {
			err = m.serve(ctx, session, view)
		}
		m.Logger.Debug("an epoch has ended", "cause", err)
		_ = backoff.Wait(ctx, err)
	}
	last()
	m.epoch.Store(nil)
}

// resend applies the commits that other nodes may have missed. This node's own store has replayed them.
func (m *Manager) resend(ctx context.Context) error {
	if len(m.Layouts.Current().Nodes) == 1 {
		return nil
	}
	visible := m.Log.Visible()
	read := func(at wal.Position) (wal.Page, error) { return m.Log.Read(at, visible) }
	return wal.Replay(read, func(writes mvcc.Writes) error { return m.apply(ctx, writes) })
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
func (m *Manager) serve(stop context.Context, session Session, view View) error {
	e := &epoch{Session: session}
	e.ctx, e.end = context.WithCancelCause(m.ctx)
	m.epoch.Store(e)
	m.view.advance(view)
	var background sync.WaitGroup
	background.Go(func() { e.end(m.watch(e)) })
	background.Go(func() { e.end(m.keepReporting(e)) })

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
	e.end(stop.Err())
	background.Wait()
	if stop.Err() == nil {
		m.epoch.Store(nil)
	}
	return context.Cause(e.ctx)
}

func (m *Manager) watch(e *epoch) error {
	for {
		view, err := m.Hub.Watch(e.ctx, e.Session, m.Snapshot())
		if err != nil {
			return err
		}
		m.view.advance(view)
	}
}

func (m *Manager) keepReporting(e *epoch) error {
	ticker := time.NewTicker(reportInterval)
	defer ticker.Stop()
	for {
		select {
		case <-e.ctx.Done():
			return nil
		case <-ticker.C:
		}
		if err := m.exchange(e.ctx, e); errors.Is(err, fault.ErrFenced) {
			return err
		}
	}
}
