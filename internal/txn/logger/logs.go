package logger

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/wal"
)

// Logs is the logs of a cluster, as one node reaches them.
type Logs struct {
	Node       layout.NodeID
	Layouts    *layout.Keeper
	LogReplica func(layout.NodeID) Replica
}

// upReplicas returns the replicas of a log that are up, this node first.
func (s Logs) upReplicas(log layout.Log) ([]layout.NodeID, error) {
	up := s.Layouts.Current().OnlyUp(log.Replicas)
	if len(up) == 0 {
		return nil, fmt.Errorf("%w: commits of node %d are only on the nodes %v, which are down", errs.ErrUnreachable, log.Writer, log.Replicas)
	}
	if i := slices.Index(up, s.Node); i > 0 {
		up[0], up[i] = up[i], up[0]
	}
	return up, nil
}

// Close seals a log at every replica that is up, and returns its new entry for the layout. visible is a snapshot that is known to have been
// reached, and the result is the newest such snapshot.
func (s Logs) Close(ctx context.Context, log layout.Log, visible mvcc.Timestamp) (layout.Log, mvcc.Timestamp, error) {
	up, err := s.upReplicas(log)
	if err != nil {
		return log, visible, err
	}
	tails, failures := make([]wal.Tail, len(up)), make([]error, len(up))
	var calls sync.WaitGroup
	for i, id := range up {
		calls.Go(func() { tails[i], failures[i] = s.LogReplica(id).Seal(ctx, log.ID) })
	}
	calls.Wait()
	for _, tail := range tails {
		visible = max(visible, tail.Visible)
	}
	end := endOf(tails)
	if log.Closed, log.End = true, max(end, visible); end > visible {
		// Only the replicas that have the last group can serve a replay.
		log.Replicas = nil
		for i, tail := range tails {
			if tail.Newest >= end {
				log.Replicas = append(log.Replicas, up[i])
			}
		}
	}
	return log, visible, errors.Join(failures...)
}

// endOf returns a timestamp above which no group of a log was acknowledged or applied. A group needs all replicas, so the shortest tail
// will do. But a replica that has restarted may have lost groups, so it counts only if all have restarted.
func endOf(tails []wal.Tail) mvcc.Timestamp {
	shortest, longest := mvcc.Latest, mvcc.Timestamp(0)
	for _, tail := range tails {
		if longest = max(longest, tail.Newest); !tail.Reopened {
			shortest = min(shortest, tail.Newest)
		}
	}
	return min(shortest, longest)
}

// Replay calls apply with the commits of some logs in (above, through], at least once each and in any order. Each log must be closed, or
// through must be a snapshot. If a log can't be read from any replica, the error is errs.ErrUnreachable, and a later call may succeed.
//
// A replica that has been up since a log was opened has all of it. If there is no such replica, every replica that is up is read, because
// any of them may have been restored from an older copy of its files.
func (s Logs) Replay(ctx context.Context, logs []layout.Log, above, through mvcc.Timestamp, apply func(mvcc.Writes) error) error {
	above = max(above, s.Layouts.Current().Durable)
	logs = slices.DeleteFunc(slices.Clone(logs), func(log layout.Log) bool { return log.Closed && log.End <= above })
	read, failed := map[layout.NodeID]bool{}, map[layout.NodeID]error{}
	for len(logs) > 0 {
		replicas, err := s.upReplicas(logs[0])
		if err != nil {
			return err
		}
		i := slices.IndexFunc(replicas, func(id layout.NodeID) bool { return !read[id] && failed[id] == nil })
		if i < 0 {
			if err := checkRead(replicas, failed); err != nil {
				return err
			}
			logs = logs[1:]
			continue
		}
		id, wanted := replicas[i], wal.Wanted{Above: above, Through: map[mvcc.LogID]mvcc.Timestamp{}}
		for _, log := range logs {
			if slices.Contains(log.Replicas, id) {
				wanted.Through[log.ID] = lastWanted(log, through)
			}
		}
		var page wal.Page
		err = wal.Replay(func(at wal.Position) (wal.Page, error) {
			page, failed[id] = s.LogReplica(id).Read(ctx, at, wanted)
			return page, failed[id]
		}, apply)
		if err != nil && failed[id] == nil {
			return err
		}
		read[id] = err == nil
		logs = slices.DeleteFunc(logs, func(log layout.Log) bool {
			return read[id] && slices.Contains(log.Replicas, id) && !slices.Contains(page.Reopened, log.ID)
		})
	}
	return nil
}

// ReplayLocal is Replay from this node's files alone, for a node that keeps the trees of a stale directory. The cluster has counted on newer
// trees, so the other replicas may have cut these commits, and the layout may no longer list this node as a replica.
func (s Logs) ReplayLocal(ctx context.Context, logs []layout.Log, above, through mvcc.Timestamp, apply func(mvcc.Writes) error) error {
	if len(logs) == 0 {
		return nil
	}
	wanted := wal.Wanted{Above: above, Through: map[mvcc.LogID]mvcc.Timestamp{}}
	for _, log := range logs {
		wanted.Through[log.ID] = lastWanted(log, through)
	}
	return wal.Replay(func(at wal.Position) (wal.Page, error) { return s.LogReplica(s.Node).Read(ctx, at, wanted) }, apply)
}

// lastWanted bounds a replay of a log, so that it leaves out the void groups after the end of a closed one.
func lastWanted(log layout.Log, through mvcc.Timestamp) mvcc.Timestamp {
	if log.Closed {
		return min(through, log.End)
	}
	return through
}

// checkRead returns errs.ErrUnreachable, so that the caller retries, unless some replica has been read and all that failed are corrupt.
func checkRead(replicas []layout.NodeID, failed map[layout.NodeID]error) error {
	anyRead := slices.ContainsFunc(replicas, func(id layout.NodeID) bool { return failed[id] == nil })
	for _, id := range replicas {
		if err := failed[id]; err != nil && (!anyRead || !errors.Is(err, errs.ErrCorrupt)) {
			return fmt.Errorf("%w: reading the log of node %d: %s", errs.ErrUnreachable, id, err.Error())
		}
	}
	return nil
}

var errForgotten = fmt.Errorf("%w: the logs no longer go back that far", errs.ErrCommitUnknown)

// Outcome returns the timestamp of a ticket's commit, or zero if it was not made. Any timestamp that the commit was granted must lie above
// since, and be visible by now. After errs.ErrCommitUnknown, asking again is of no use.
func (s Logs) Outcome(ctx context.Context, writer layout.NodeID, ticket mvcc.Ticket, since mvcc.Timestamp) (mvcc.Timestamp, error) {
	l := s.Layouts.Current()
	logs := l.Logs
	if standalone, ok := l.Log(0); ok && !l.Clustered {
		logs = []layout.Log{standalone}
	}
	var unknown error
	if since < l.Forgotten {
		unknown = errForgotten
	}
	for _, log := range logs {
		if log.Writer != writer || log.Closed && log.End <= since {
			continue
		}
		switch found, err := s.find(ctx, log, ticket, since); {
		case err != nil:
			unknown = err
		case found.Commit != 0 && found.Log == log.ID && (!log.Closed || found.Commit <= log.End):
			return found.Commit, nil
		}
	}
	return 0, unknown
}

// find asks the replicas of a log until one has a ticket. Any of them may have been restored from an older copy of its files.
func (s Logs) find(ctx context.Context, log layout.Log, ticket mvcc.Ticket, since mvcc.Timestamp) (wal.Receipt, error) {
	replicas, unknown := s.upReplicas(log)
	absent := false
	for _, id := range replicas {
		search, err := s.LogReplica(id).Find(ctx, ticket)
		switch {
		case err != nil:
			unknown = err
		case search.Commit != 0:
			return search.Receipt, nil
		case search.Above <= since:
			absent = true
		case unknown == nil:
			unknown = errForgotten
		}
	}
	if absent {
		return wal.Receipt{}, nil
	}
	return wal.Receipt{}, unknown
}
