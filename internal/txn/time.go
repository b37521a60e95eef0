package txn

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Time returns the time of day: in a cluster, the one that its nodes agree on. Until the leader has told
// that, it returns no later time than the snapshot, so that nothing expires or is collected too soon.
func (m *Manager) Time() mvcc.Timestamp {
	if !m.Layouts.Current().Clustered {
		return mvcc.At(m.Now())
	}
	return cmp.Or(m.AgreedTime(), min(m.Snapshot(), mvcc.At(m.Now())))
}

// AgreedTime returns the time of day by the last leader that has told it, or zero.
func (m *Manager) AgreedTime() mvcc.Timestamp { return m.wallClock.Now() }

// retainedFrom returns the start of the history that is kept for snapshots by time, or mvcc.Latest if none is.
func (m *Manager) retainedFrom() mvcc.Timestamp {
	if m.Retain == 0 {
		return mvcc.Latest
	}
	return m.Time().Before(m.Retain)
}

// checkRetained refuses a time whose history need not have been kept, even if no flush has dropped it yet.
func (m *Manager) checkRetained(asOf mvcc.Timestamp) error {
	// The present must stay readable for as long as it takes to ask for it.
	const moment = 100 * time.Millisecond
	if asOf == 0 || asOf >= m.Time().Before(max(m.Retain, moment)) {
		return nil
	}
	at := time.Unix(0, int64(asOf)).UTC().Format(time.RFC3339Nano)
	return fmt.Errorf("%w: %s is before the history that is retained, which is %v; open the store with a longer Retain", errs.ErrSnapshotTooOld, at, m.Retain)
}

// pass waits for a time, and makes sure that no later commit lies at or below it.
func (m *Manager) pass(ctx context.Context, timestamp mvcc.Timestamp) error {
	for least := time.Duration(0); ; least = time.Millisecond {
		// The time of day may jump, so it is read again each second.
		wait := min(max(time.Duration(timestamp-min(timestamp, m.Time())), least), time.Second)
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return fmt.Errorf("waiting for the time of the snapshot, which is in the future: %w", ctx.Err())
		case <-m.ctx.Done():
			return context.Cause(m.ctx)
		}
		if reserved, err := m.Reserve(ctx, 1); err != nil || reserved >= timestamp {
			return err
		}
	}
}
