package txn

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
)

var errClaimsLost = fmt.Errorf("%w: a node of the cluster was lost", errs.ErrConflict)

// commit is a transaction on its way through the pipeline.
type commit struct {
	txn conflict.ID
	// snapshot is the timestamp above which other commits conflict with this one. timestamp is its own, once it has been assigned.
	snapshot, timestamp mvcc.Timestamp
	// writes is a commit item and then the write set, except for what is in large or ingest.
	writes mvcc.Writes
	// reads, owns, locking and yields are as in a conflict.Claim.
	reads, owns     lock.Spans
	locking, yields bool
	// removals is checked and remembered as writes are, but is neither logged nor applied. See removalsBit.
	removals lock.Spans
	// decided is set by whichever comes first: the pipeline logs the commit, or its caller gives up.
	decided atomic.Bool
	// revision is a layout revision in which its tables had the schemas that it wrote for.
	revision layout.Revision
	held     heldClaims
	ticket   backend.Ticket
	// An ordinary commit has neither of these.
	large  *largeCommit
	ingest *bulkIngest

	// done is closed once the fields below are set.
	done chan struct{}
	err  error
	// passed has the conflict managers that have accepted the commit, if its group needed several.
	passed  []layout.NodeID
	unknown *unknownOutcome
}

func (c *commit) answer(err error) {
	c.err = err
	close(c.done)
}

// committer is the queue of commits, with the stages that each epoch's pipeline takes them through.
type committer struct {
	*node
	queue       chan *commit
	checker     groupChecker
	log         groupLog
	applier     *Applier
	owned       *ownership.Rows
	hasCapacity func() bool
	// active is the pipeline that is running, if any. queued counts the callers that wait for it.
	active atomic.Pointer[pipeline]
	queued atomic.Int32
}

// submit runs or queues a commit, and returns once it is durable or has failed.
func (q *committer) submit(ctx context.Context, c *commit) (mvcc.Timestamp, error) {
	c.done = make(chan struct{})
	queue := q.queue
	if q.active.Load().commitSolo(ctx, c) {
		queue = nil
	} else {
		q.queued.Add(1)
		defer q.queued.Add(-1)
	}
	select {
	case queue <- c:
		queue = nil
	default:
	}
	for ; ; queue = nil {
		select {
		case queue <- c:
		case <-c.done:
			return q.outcome(ctx, c)
		case <-ctx.Done():
			return q.cancel(ctx, c, ctx.Err())
		case <-q.running.Done():
			return q.cancel(ctx, c, q.failure())
		}
	}
}

// cancel keeps a commit from being logged. If it is too late for that, it waits for the outcome.
func (q *committer) cancel(ctx context.Context, c *commit, cause error) (mvcc.Timestamp, error) {
	if c.decided.CompareAndSwap(false, true) {
		return 0, cause
	}
	// Only another node can delay the outcome for long. A large commit or an ingest must wait anyway, since the group uses its files.
	var timeout <-chan time.Time
	if q.layouts.Current().Clustered && c.large == nil && c.ingest == nil {
		timeout = time.After(callTimeout)
	}
	select {
	case <-c.done:
		return q.outcome(ctx, c)
	case <-timeout:
		return 0, fmt.Errorf("%w: %w", errs.ErrCommitUnknown, cause)
	}
}

func (q *committer) outcome(ctx context.Context, c *commit) (mvcc.Timestamp, error) {
	switch {
	case c.err != nil:
		q.checker.retract(ctx, c)
		return 0, c.err
	case c.unknown != nil:
		return c.unknown.await(ctx, q.node, c.timestamp)
	default:
		return c.timestamp, nil
	}
}

// unknownOutcome is a commit that only some log replicas may have. It has been made if it lies within the log once the leader closes that.
type unknownOutcome struct{ log mvcc.LogID }

func (u *unknownOutcome) await(ctx context.Context, n *node, commit mvcc.Timestamp) (mvcc.Timestamp, error) {
	for {
		l, replaced := n.layouts.Watch()
		switch log, known := l.Log(u.log); {
		case !known:
			return 0, fmt.Errorf("%w: the node was cut off from its cluster for too long", errs.ErrCommitUnknown)
		case log.Closed && commit > log.End:
			return 0, errClaimsLost
		case log.Closed:
			return commit, nil
		}
		if err := n.wait(ctx, replaced, "the cluster to recover"); err != nil {
			return 0, fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
		}
	}
}
