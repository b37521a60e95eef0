package leader

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// closedLogRetention keeps a closed log in the layout for as long as a client may ask about a commit in it.
const closedLogRetention = time.Minute

// logRecovery closes the logs that no node writes to any more, and redoes their unfinished commits so that the snapshot can advance. A
// log's end is stored in the layout before anything is redone from it, so a later leader comes to the same result.
type logRecovery struct {
	*leader
	// open is set once the commits of earlier terms have been recovered.
	open bool
	// visible is a snapshot that the cluster has reached, in any term.
	visible mvcc.Timestamp
	// closed has when each log was first seen closed.
	closed map[mvcc.LogID]time.Time
	// moving is the revision at which buckets began to move. Every commit above the timestamp barrier knows of that move.
	moving  layout.Revision
	barrier mvcc.Timestamp
}

func newLogRecovery(l *leader) *logRecovery {
	return &logRecovery{leader: l, closed: map[mvcc.LogID]time.Time{}}
}

func (s *logRecovery) run() {
	var failures failureLog
	for s.ctx.Err() == nil {
		_, replaced := s.Layouts.Watch()
		select {
		case <-s.closeDue:
			// The pass that follows serves the request.
		default:
		}
		failures.note(s.Config, "the commits of a lost node can't be recovered yet", errors.Join(s.closeLogs(), s.redoUnfinished()))
		s.moveBuckets()
		s.forgetLogs()
		select {
		case <-s.ctx.Done():
		case <-time.After(s.Beat / 2):
		case <-replaced:
		case <-s.closeDue:
		}
	}
}

// idle returns the open logs whose epochs have ended, or have gone on to newer ones.
func (s *logRecovery) idle(l *layout.Layout) (idle []layout.Log) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, log := range l.Logs {
		report := s.detector.stateOf(log.Writer).report
		s.visible = max(s.visible, report.Needs.Oldest)
		if !log.Closed && (log.Opened < s.first || l.Node(log.Writer).Epoch != log.Epoch || log.ID < report.Log) {
			idle = append(idle, log)
		}
	}
	return idle
}

func (s *logRecovery) closeLogs() error {
	// A log that ends above s.visible loses its replicas that are down, so what an earlier leader has made visible counts too.
	s.visible = max(s.visible, s.Status().View.Snapshot, s.Snapshot())
	l := s.Layouts.Current()
	logs := s.idle(l)
	if len(logs) == 0 {
		return nil
	}
	// A log replica that does not answer is soon evicted, and the next attempt goes without it.
	ctx, cancel := context.WithTimeout(s.ctx, 2*s.Lease)
	defer cancel()
	visible, failures := make([]mvcc.Timestamp, len(logs)), make([]error, len(logs))
	var calls sync.WaitGroup
	for i := range logs {
		calls.Go(func() { logs[i], visible[i], failures[i] = s.Logs.Close(ctx, logs[i], s.visible) })
	}
	calls.Wait()
	s.visible = slices.Max(visible)
	var closed []layout.Log
	for i, log := range logs {
		if failures[i] == nil {
			closed = append(closed, log)
		}
	}
	if len(closed) > 0 {
		_, err := s.change(func(old *layout.Layout) *layout.Layout { return old.WithClosed(closed) })
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

func (s *logRecovery) redoUnfinished() (failures error) {
	if !s.open {
		if s.open, failures = s.redo(func(log layout.Log) bool { return log.Opened < s.first }); s.open {
			s.Open()
		}
	}
	for _, epoch := range s.Orphans() {
		done, err := s.redo(func(log layout.Log) bool { return log.Epoch == epoch })
		if failures = errors.Join(failures, err); done {
			s.Release(epoch)
		}
	}
	return failures
}

// redo applies the commits of the wanted logs that are not visible yet. It does so, and reports true, only once all those logs are closed.
func (s *logRecovery) redo(wanted func(layout.Log) bool) (done bool, _ error) {
	logs := slices.DeleteFunc(slices.Clone(s.Layouts.Current().Logs), func(log layout.Log) bool { return !wanted(log) })
	if slices.ContainsFunc(logs, func(log layout.Log) bool { return !log.Closed }) {
		return false, nil
	}
	err := s.Logs.Replay(s.ctx, logs, s.visible, mvcc.Latest, func(writes mvcc.Writes) error { return s.Apply(s.ctx, writes) })
	return err == nil, err
}

// moveBuckets ends a move of conflict buckets once no open snapshot is older than the handover, and starts the next move.
func (s *logRecovery) moveBuckets() {
	l := s.Layouts.Current()
	switch b := l.Buckets; {
	case b.Former == nil && l.WithBucketsSpread() != l:
		_, _ = s.change((*layout.Layout).WithBucketsSpread)
	case b.Former == nil:
	case s.moving != b.Since:
		// The barrier is a fresh timestamp, so that even in an idle cluster the move outlasts the transactions that took their locks before it.
		if barrier, err := s.Barrier(s.ctx); err == nil {
			s.moving, s.barrier = b.Since, barrier
		}
	case s.Status().Needs.Oldest >= s.barrier:
		_, _ = s.change(func(old *layout.Layout) *layout.Layout { return old.WithBucketsMoved(s.moving, s.barrier) })
	}
}

func (s *logRecovery) forgetLogs() {
	l, durable, now := s.Layouts.Current(), s.Status().Needs.Durable, time.Now()
	if l.WithDurable(durable) != l {
		_, _ = s.change(func(old *layout.Layout) *layout.Layout { return old.WithDurable(durable) })
	}
	closed := map[mvcc.LogID]time.Time{}
	for _, log := range l.Logs {
		if log.Closed {
			closed[log.ID] = cmp.Or(s.closed[log.ID], now)
		}
	}
	s.closed = closed
	needless := func(log layout.Log) bool {
		since, ok := closed[log.ID]
		return ok && log.End <= durable && now.Sub(since) > closedLogRetention
	}
	if slices.ContainsFunc(l.Logs, needless) {
		_, _ = s.change(func(old *layout.Layout) *layout.Layout { return old.WithoutLogs(needless) })
	}
}
