package txn

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

const (
	reportInterval = 100 * time.Millisecond
	// exchangeTimeout keeps a flush, or the next report, from waiting long for a hub that is gone.
	exchangeTimeout = time.Second
	// mostGaps bounds a report. With more snapshots open, the versions between those that lie closest together are kept.
	mostGaps = 128
)

// nodeLease is the node's lease. While it lasts, the cluster does not go on without the node.
type nodeLease struct {
	// end is the time after since, by the monotonic clock.
	since time.Time
	end   atomic.Int64

	mu       sync.Mutex
	givenUp  bool
	extended wait.Signal
}

func (t *nodeLease) holds() bool { return time.Since(t.since) < time.Duration(t.end.Load()) }

func (t *nodeLease) extend(end time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.givenUp {
		return
	}
	t.end.Store(max(t.end.Load(), int64(end.Sub(t.since))))
	t.extended.Notify()
}

func (t *nodeLease) giveUp() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.givenUp = true
	t.end.Store(0)
}

// Leased reports whether the node is alone or has a lease. Without one its snapshot may be of any age.
func (m *Manager) Leased() bool { return !m.Layouts.Current().Clustered || m.lease.holds() }

// AwaitLease waits until it is.
func (m *Manager) AwaitLease(ctx context.Context) error {
	for !m.Leased() {
		extended := m.lease.extended.Next()
		if m.Leased() {
			break
		}
		if err := m.wait(ctx, extended, "the node to reach the cluster's leader"); err != nil {
			return err
		}
	}
	return nil
}

// Heartbeat exchanges reports with the sequencer now, and drops the log files and the conflict history that no node needs.
func (m *Manager) Heartbeat(ctx context.Context) {
	if e := m.epoch.Load(); e != nil {
		// If it fails, the last report that got through is still true.
		_ = m.exchange(ctx, e)
		m.forget()
	}
}

// Unread returns the GC watermark, below which no node will read, and all the timestamps at which none will.
// It only looks: in a cluster, the answer is that of the last heartbeat.
func (m *Manager) Unread() (watermark mvcc.Timestamp, gaps mvcc.Gaps) {
	// The layout is read second: while it has no cluster, no other node has a snapshot below this node's.
	needs := m.localNeeds()
	if m.Layouts.Current().Clustered {
		needs = *m.needs.Load()
	}
	retained := m.retainedFrom()
	return min(needs.Oldest, retained), needs.Gaps.Within(0, retained)
}

// localNeeds returns what this node's readers need, with Durable at its snapshot.
func (m *Manager) localNeeds() sequencer.Needs {
	// The snapshot is read first: whatever begins or arrives later lies above it.
	snapshot := m.Snapshot()
	open := append(m.snapshots.all(), snapshot)
	return sequencer.Needs{Oldest: slices.Min(open), Durable: snapshot, Gaps: mvcc.GapsBetween(open, snapshot, mostGaps)}
}

func (m *Manager) report() sequencer.Report {
	needs := m.localNeeds()
	needs.Durable = min(needs.Durable, m.Unflushed()-1)
	return sequencer.Report{
		Needs:       needs,
		Revision:    m.Layouts.Current().Revision,
		Unreachable: m.Unreachable(),
		Clock:       mvcc.At(m.Now()),
	}
}

// exchange swaps reports with the hub, and renews the lease.
func (m *Manager) exchange(ctx context.Context, e *epoch) error {
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	sent := time.Now()
	status, err := m.tell(ctx, e)
	if err == nil {
		err = m.advance(ctx, status.View)
	}
	if err == nil && status.Time > 0 {
		m.wallClock.Set(status.Time)
	}
	if err == nil && status.Lease > 0 {
		m.lease.extend(sent.Add(status.Lease))
	}
	return err
}

func (m *Manager) tell(ctx context.Context, e *epoch) (sequencer.Status, error) {
	m.exchanging <- struct{}{}
	defer func() { <-m.exchanging }()
	report := m.report()
	report.Log = e.oldestLog(m.Layouts)
	status, err := e.hub.Heartbeat(ctx, e.Session, report)
	if err == nil {
		m.needs.Store(&status.Needs)
	}
	return status, err
}

// forget drops the conflicts and the log files that no node needs. A log that fails says so at the next commit.
func (m *Manager) forget() {
	needs := m.needs.Load()
	m.Conflicts.Forget(needs.Oldest, m.Snapshot())
	_ = m.Log.Files.Cut(needs.Durable)
}

// every calls step at each interval, until that fails or the epoch ends.
func (e *epoch) every(interval time.Duration, step func() error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-e.ctx.Done():
			return nil
		case <-ticker.C:
		}
		if err := step(); err != nil {
			return err
		}
	}
}

// keepReporting touches no file, so that a slow disk costs no lease.
func (m *Manager) keepReporting(e *epoch) error {
	return e.every(reportInterval, func() error {
		if err := m.exchange(e.ctx, e); errors.Is(err, errs.ErrFenced) {
			return err
		}
		return nil
	})
}
