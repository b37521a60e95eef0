package txn

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// log makes the commits that passed durable. It returns those that have their outcome, and are still
// to be told. It ends the epoch if another node fails it, and returns an error if this one does.
func (m *Manager) log(e *epoch, commits []*commit, granted sequencer.Range) (g group, due []*commit, err error) {
	log, open := e.takeLog(m.Layouts)
	defer e.putLog()
	g.granted, g.writes, due = granted, make([]mvcc.Writes, 0, len(commits)), commits[:0]
	record := logger.Record{Log: log.ID, Revision: log.Opened, Visible: m.Snapshot(), Newest: granted.Last}
	defer func() {
		for _, c := range due {
			if err != nil && c.err == nil {
				c.err = fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
			}
		}
	}()
	defer errs.Recover(&err)
	for _, c := range commits {
		if c.err == nil && (!open || m.withdrawn.has(c.ticket.Name) || c.large != nil && !c.large.durableOn(log.Replicas)) {
			c.err = errClaimsLost
		}
		switch {
		case c.err != nil:
			due = append(due, c)
		case !c.decided.CompareAndSwap(false, true):
		case c.graft != nil:
			m.graft(log.ID, c, &g)
		default:
			due = append(due, c)
			g.add(c, &record)
		}
	}
	if record.Writes = g.writes; len(g.writes) == 0 {
		return g, due, nil
	}
	lost, err := m.append(e.ctx, log, record)
	if lost != nil {
		e.end(lost)
		for _, c := range due {
			c.doubt = &log
		}
	}
	return g, due, err
}

func (g *group) add(c *commit, record *logger.Record) {
	mvcc.Writes(c.Keys).Restamp(c.Commit)
	g.writes, g.bytes = append(g.writes, mvcc.Writes(c.Keys)), g.bytes+len(c.Keys)
	if c.ticket.Name != 0 {
		record.Tickets = record.Tickets.AppendCommit(c.Commit).AppendTicket(c.ticket.Name)
	}
	if s := c.large; s != nil {
		s.Commit, g.large = c.Commit, append(g.large, s)
		record.Large = append(record.Large, logger.Large{ID: s.ID, Commit: c.Commit, Run: s.Run.File})
	}
}

// graft commits a load. The snapshot must not pass it half way, which it could once the log is sealed.
func (m *Manager) graft(log mvcc.LogID, c *commit, g *group) {
	err := m.Log.Unsealed(log, func() error { return c.graft(c.Commit) })
	if errors.Is(err, errs.ErrFenced) {
		err = errClaimsLost
	}
	// Like a group that the log may or may not have, it holds the snapshot back until a restart decides.
	if c.answer(err); errors.Is(err, errs.ErrCommitUnknown) {
		g.doubt = fmt.Errorf("a load failed: %s", err.Error())
	}
}

// append writes a record on all the holders of a log at once. lost says that the log has ended, with or without it.
func (m *Manager) append(ctx context.Context, log layout.Log, record logger.Record) (lost, failure error) {
	var others errgroup.Group
	for _, id := range log.Replicas {
		if id != m.Node {
			others.Go(func() error { return m.appendOn(ctx, id, log, record) })
		}
	}
	// Either way the epoch ends now, and with it the other calls.
	if err := m.Log.Append(ctx, record); errors.Is(err, errs.ErrFenced) {
		return err, nil
	} else if err != nil {
		return nil, err
	}
	return others.Wait(), nil
}

// appendOn insists until the holder has the record, or the cluster has given up on it.
func (m *Manager) appendOn(ctx context.Context, id layout.NodeID, log layout.Log, record logger.Record) error {
	for backoff := new(wait.Backoff); ; {
		err := m.LogReplica(id).Append(ctx, record)
		if err == nil || errors.Is(err, errs.ErrFenced) || !m.Layouts.Current().Intact(log) {
			return err
		}
		if err := backoff.Wait(ctx, err); err != nil {
			return err
		}
	}
}

// outcome returns that of a commit which has been answered. For one in doubt it waits until the leader has closed its log.
func (m *Manager) outcome(ctx context.Context, c *commit) (mvcc.Timestamp, error) {
	if c.err != nil {
		m.retract(ctx, c)
		return 0, c.err
	}
	for c.doubt != nil {
		l, replaced := m.Layouts.Watch()
		switch log, known := l.Log(c.doubt.ID); {
		case !known:
			return 0, fmt.Errorf("%w: the node was cut off from its cluster for too long", errs.ErrCommitUnknown)
		case log.Closed && c.Commit > log.End:
			return 0, errClaimsLost
		case log.Closed:
			return c.Commit, nil
		}
		if err := m.wait(ctx, replaced, "the cluster to recover"); err != nil {
			return 0, fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
		}
	}
	return c.Commit, nil
}
