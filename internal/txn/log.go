package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// groupLog is the stage that makes a group durable on every replica of the epoch's log.
type groupLog struct {
	*node
	local     *logger.Logger
	snapshots *Snapshots
	withdrawn *ticketSet
}

// loggedGroup is durable commits on their way to their partitions.
type loggedGroup struct {
	granted sequencer.Range
	writes  []mvcc.Writes
	bytes   int
	large   []*largeCommit
}

func (g *loggedGroup) add(c *commit, record *logger.Record) {
	c.writes.Restamp(c.timestamp)
	g.writes, g.bytes = append(g.writes, c.writes), g.bytes+len(c.writes)
	if c.ticket.Name != 0 {
		record.Tickets = record.Tickets.AppendCommit(c.timestamp).AppendTicket(c.ticket.Name)
	}
	if large := c.large; large != nil {
		large.Commit, g.large = c.timestamp, append(g.large, large)
		record.Large = append(record.Large, logger.Large{ID: large.ID, Commit: c.timestamp, Run: large.Run.File})
	}
}

// write makes a checked group durable. It ends the epoch if another node fails the group, and returns an error if this node does.
func (w *groupLog) write(e *epoch, g *group) (err error) {
	log, open := e.takeLog(w.layouts)
	defer e.putLog()
	// An ingest's failure is kept apart from the log's, because it leaves the outcome of the other commits known.
	var ingestFailure error
	defer func() {
		for _, c := range g.waiting {
			if err != nil && c.err == nil {
				c.err = fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
			}
		}
		err = cmp.Or(err, ingestFailure)
	}()
	defer errs.Recover(&err)
	g.waiting, g.logged = g.commits[:0], loggedGroup{granted: g.grant.Range, writes: make([]mvcc.Writes, 0, len(g.commits))}
	record := logger.Record{Log: log.ID, Revision: log.Opened, Visible: w.snapshots.Snapshot(), Newest: g.grant.Range.Last}
	for _, c := range g.commits {
		if c.err == nil && (!open || w.withdrawn.has(c.ticket.Name) || c.large != nil && !c.large.durableOn(log.Replicas)) {
			c.err = errClaimsLost
		}
		switch {
		case c.err != nil:
			g.waiting = append(g.waiting, c)
		case !c.decided.CompareAndSwap(false, true):
			// Its caller has given up.
		case c.ingest != nil:
			ingestFailure = cmp.Or(c.ingest.commit(c, w.local, log.ID), ingestFailure)
		default:
			g.waiting = append(g.waiting, c)
			g.logged.add(c, &record)
		}
	}
	if record.Writes = g.logged.writes; len(record.Writes) == 0 {
		return nil
	}
	ended, err := w.replicate(e.ctx, log, record)
	if ended != nil {
		e.end(ended)
		for _, c := range g.waiting {
			c.unknown = &unknownOutcome{log.ID}
		}
	}
	return err
}

// replicate appends a record on all replicas at once. ended says that the log has ended, with or without it. failure is a local disk error.
func (w *groupLog) replicate(ctx context.Context, log layout.Log, record logger.Record) (ended, failure error) {
	var others errgroup.Group
	for _, id := range log.Replicas {
		if id != w.self {
			others.Go(func() error { return w.appendOn(ctx, id, log, record) })
		}
	}
	// After either error the epoch ends, which cancels the other calls.
	if err := w.local.Append(ctx, record); errors.Is(err, errs.ErrFenced) {
		return err, nil
	} else if err != nil {
		return nil, err
	}
	return others.Wait(), nil
}

// appendOn retries until a replica has the record, or the cluster has given up on the log.
func (w *groupLog) appendOn(ctx context.Context, id layout.NodeID, log layout.Log, record logger.Record) error {
	for backoff := new(wait.Backoff); ; {
		err := w.roles.LogReplica(id).Append(ctx, record)
		if err == nil || errors.Is(err, errs.ErrFenced) || !w.layouts.Current().Intact(log) {
			return err
		}
		if err := backoff.Wait(ctx, err); err != nil {
			return err
		}
	}
}

// bulkIngest is the commit of a bulk load. It has no log record: one catalog write makes its leaves durable and readable.
type bulkIngest struct{ loader *store.Loader }

// commit ingests the leaves and answers c. It keeps the log from being sealed meanwhile, because the snapshot could then pass a half-done
// ingest. If the outcome is unknown, it returns an error that stops the manager, so that a restart decides.
func (b *bulkIngest) commit(c *commit, local *logger.Logger, log mvcc.LogID) error {
	err := local.Unsealed(log, func() error { return b.loader.Ingest(c.timestamp) })
	if errors.Is(err, errs.ErrFenced) {
		err = errClaimsLost
	}
	if c.answer(err); errors.Is(err, errs.ErrCommitUnknown) {
		// The error loses its class: the later commits that get it have surely failed.
		return fmt.Errorf("a load failed: %s", err.Error())
	}
	return nil
}
