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

// ticketTime keeps a closed log known for as long as a client may ask about a commit in it.
const ticketTime = time.Minute

// settler closes the logs that nobody writes to any more, and lets the snapshot pass what they have left unfinished.
// A log's end is written down before anything is redone from it, so a later leader comes to the same result.
type settler struct {
	*leader
	// open says that the commits of earlier terms are settled.
	open bool
	// visible is a snapshot that has been reached, in whichever term.
	visible mvcc.Timestamp
	// closed has when each log was first seen closed.
	closed map[mvcc.LogID]time.Time
	// moving is the revision at which buckets began to move, and barrier a timestamp above which every commit knows of that.
	moving  layout.Revision
	barrier mvcc.Timestamp
}

func newSettler(l *leader) *settler { return &settler{leader: l, closed: map[mvcc.LogID]time.Time{}} }

func (s *settler) run() {
	var failures trouble
	for s.ctx.Err() == nil {
		_, replaced := s.Layouts.Watch()
		select {
		case <-s.closeDue:
			// This round answers it.
		default:
		}
		failures.note(s.Config, "the commits of a lost node can't be settled yet", errors.Join(s.closeLogs(), s.redoUnfinished()))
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
func (s *settler) idle(l *layout.Layout) (idle []layout.Log) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, log := range l.Logs {
		report := s.roll.presenceOf(log.Writer).report
		s.visible = max(s.visible, report.Needs.Oldest)
		if !log.Closed && (log.Opened < s.first || l.Node(log.Writer).Epoch != log.Epoch || log.ID < report.Log) {
			idle = append(idle, log)
		}
	}
	return idle
}

func (s *settler) closeLogs() error {
	// A log that ends above this loses the holders that are down, so what an earlier leader has made visible counts too.
	s.visible = max(s.visible, s.Status().View.Snapshot, s.Snapshot())
	l := s.Layouts.Current()
	logs := s.idle(l)
	if len(logs) == 0 {
		return nil
	}
	// A holder that does not answer is soon evicted, and the next try goes without it.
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

func (s *settler) redoUnfinished() (failures error) {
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

// redo applies the commits of some logs that are not visible yet, once all of those are closed, and reports whether it has.
func (s *settler) redo(wanted func(layout.Log) bool) (done bool, _ error) {
	logs := slices.DeleteFunc(slices.Clone(s.Layouts.Current().Logs), func(log layout.Log) bool { return !wanted(log) })
	if slices.ContainsFunc(logs, func(log layout.Log) bool { return !log.Closed }) {
		return false, nil
	}
	err := s.Logs.Replay(s.ctx, logs, s.visible, mvcc.Latest, func(writes mvcc.Writes) error { return s.Apply(s.ctx, writes) })
	return err == nil, err
}

// moveBuckets ends a move once every possible snapshot lies above what the new owners have missed, and starts the next.
func (s *settler) moveBuckets() {
	l := s.Layouts.Current()
	switch b := l.Buckets; {
	case b.Former == nil && l.WithBucketsSpread() != l:
		_, _ = s.change((*layout.Layout).WithBucketsSpread)
	case b.Former == nil:
	case s.moving != b.Since:
		// A new one, so that the move also outlasts the transactions that took their locks before it in an idle cluster.
		if barrier, err := s.Barrier(s.ctx); err == nil {
			s.moving, s.barrier = b.Since, barrier
		}
	case s.Status().Needs.Oldest >= s.barrier:
		_, _ = s.change(func(old *layout.Layout) *layout.Layout { return old.WithBucketsMoved(s.moving, s.barrier) })
	}
}

func (s *settler) forgetLogs() {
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
		return ok && log.End <= durable && now.Sub(since) > ticketTime
	}
	if slices.ContainsFunc(l.Logs, needless) {
		_, _ = s.change(func(old *layout.Layout) *layout.Layout { return old.WithoutLogs(needless) })
	}
}
