package txn

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

const heartbeatInterval = 100 * time.Millisecond

// nodeLease is the time for which the leader has promised not to go on without this node.
type nodeLease struct {
	// end is measured from since, by the monotonic clock.
	since time.Time
	end   atomic.Int64

	mu       sync.Mutex
	givenUp  bool
	extended wait.Signal
}

func (l *nodeLease) valid() bool { return time.Since(l.since) < time.Duration(l.end.Load()) }

func (l *nodeLease) extend(end time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.givenUp {
		return
	}
	l.end.Store(max(l.end.Load(), int64(end.Sub(l.since))))
	l.extended.Notify()
}

// giveUp ends the lease for good, even if the answer to a heartbeat is still on its way.
func (l *nodeLease) giveUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.givenUp = true
	l.end.Store(0)
}

// Leased reports whether the node is standalone or has a lease. Without a lease its snapshot may be of any age.
func (s *Session) Leased() bool { return !s.layouts.Current().Clustered || s.lease.valid() }

// AwaitLease waits until Leased reports true.
func (s *Session) AwaitLease(ctx context.Context) error {
	for !s.Leased() {
		extended := s.lease.extended.Next()
		if s.Leased() {
			break
		}
		if err := s.wait(ctx, extended, "the node to reach the cluster's leader"); err != nil {
			return err
		}
	}
	return nil
}

// maintain starts the goroutines that keep an epoch alive, and that end it when the leader has.
func (s *Session) maintain(e *epoch, background *sync.WaitGroup) {
	background.Go(func() { e.end(s.watchSnapshots(e)) })
	background.Go(func() {
		e.every(heartbeatInterval, func() {
			if err := s.heartbeat(e.ctx, e); errors.Is(err, errs.ErrFenced) {
				e.end(err)
			}
		})
	})
	// This touches files, so it runs apart from the heartbeats: a slow disk must not cost the lease.
	background.Go(func() { e.every(heartbeatInterval, s.dropHistory) })
	background.Go(func() {
		_, _ = s.layouts.Await(e.ctx, func(l *layout.Layout) bool { return l.Clustered != e.clustered || l.Node(s.self).Epoch != e.Epoch })
		e.end(errs.ErrFenced)
	})
}

// watchSnapshots follows the sequencer's snapshot until a call fails.
func (s *Session) watchSnapshots(e *epoch) error {
	var reported mvcc.LogID
	for snapshot := mvcc.Timestamp(0); ; {
		view, err := e.service.Watch(e.ctx, e.Session, snapshot)
		if err == nil {
			err = s.snapshots.advance(e.ctx, view)
		}
		if err != nil {
			return err
		}
		if log := e.oldestLog(s.layouts); e.clustered && (snapshot == 0 || log != reported) {
			// Neither the first lease, which needs a snapshot, nor the closing of a log should wait for the next heartbeat.
			reported, _ = log, s.heartbeat(e.ctx, e)
		}
		snapshot = s.snapshots.Snapshot()
	}
}

// Heartbeat reports to the sequencer now, and drops the log files and the conflict history that no node needs.
func (s *Session) Heartbeat(ctx context.Context) {
	if e := s.epoch.Load(); e != nil {
		// If the call fails, the last answer that got through is still true.
		_ = s.heartbeat(ctx, e)
		s.dropHistory()
	}
}

// heartbeat sends a report, and takes the snapshot, the time and the lease from the answer.
func (s *Session) heartbeat(ctx context.Context, e *epoch) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	sent := time.Now()
	status, err := s.sendReport(ctx, e)
	if err == nil {
		err = s.snapshots.advance(ctx, status.View)
	}
	if err == nil && status.Time > 0 {
		s.snapshots.clock.Set(status.Time)
	}
	if err == nil && status.Lease > 0 {
		s.lease.extend(sent.Add(status.Lease))
	}
	return err
}

func (s *Session) sendReport(ctx context.Context, e *epoch) (sequencer.Status, error) {
	s.reporting <- struct{}{}
	defer func() { <-s.reporting }()
	report := s.report()
	report.Log = e.oldestLog(s.layouts)
	status, err := e.service.Heartbeat(ctx, e.Session, report)
	if err == nil {
		s.snapshots.clusterNeeds.Store(&status.Needs)
	}
	return status, err
}

func (s *Session) report() sequencer.Report {
	needs := s.snapshots.localNeeds()
	needs.Durable = min(needs.Durable, s.unflushed()-1)
	return sequencer.Report{
		Needs:       needs,
		Revision:    s.layouts.Current().Revision,
		Unreachable: s.unreachable(),
		Clock:       mvcc.At(s.snapshots.clock.Own()),
	}
}

// dropHistory drops the conflict history and the log files that no node needs. A log that fails reports that at the next commit.
func (s *Session) dropHistory() {
	needs := s.snapshots.clusterNeeds.Load()
	s.conflicts.Forget(needs.Oldest, s.snapshots.Snapshot())
	_ = s.log.Files.Cut(needs.Durable)
}
