package logger

import (
	"errors"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func (c *cluster) outcomeIs(ticket mvcc.Ticket, want mvcc.Timestamp) {
	c.Helper()
	commit, err := c.Outcome(c.Context(), 1, ticket, 0)
	check.OK(c, err)
	check.Equal(c, commit, want)
}

func TestALogEndsAtTheLastGroupThatAllHave(t *testing.T) {
	c := newCluster(t)
	c.append(10, 1, 2)
	c.append(11, 1)
	c.close()
	check.Equal(t, c.log.End, 10)
	c.replays(0, mvcc.Latest, 10)
	c.outcomeIs(10, 10)
	c.outcomeIs(11, 0)
	c.outcomeIs(12, 0)
}

func TestAReplicaThatWasDownIsNotAskedForTheLastGroup(t *testing.T) {
	c := newCluster(t)
	c.append(10, 1, 2)
	c.append(11, 2)
	c.evict(1)
	c.close()
	c.change(func(l *layout.Layout) *layout.Layout { return l.Registered(1, 2, false, 0) })
	c.replays(0, mvcc.Latest, 10, 11)
	c.outcomeIs(11, 11)
}

func TestALogStaysOpenUntilEveryReplicaThatIsUpAnswers(t *testing.T) {
	c := newCluster(t)
	c.silent[2] = true
	_, _, err := c.Close(t.Context(), c.log, 0)
	check.Is(t, err, errs.ErrUnreachable)
	c.evict(1, 2)
	_, _, err = c.Close(t.Context(), c.log, 0)
	check.Is(t, err, errs.ErrUnreachable, "[1 2]")
}

func TestAReplayKeepsToItsBoundsAndTriesEachReplica(t *testing.T) {
	c := newCluster(t)
	for commit := range mvcc.Timestamp(4) {
		c.append(10+commit, 1, 2)
	}
	c.replays(10, 12, 11, 12)
	refused := errors.New("refused")
	check.Is(t, c.Replay(t.Context(), []layout.Log{c.log}, 0, 13, func(mvcc.Writes) error { return refused }), refused)

	c.silent[1] = true
	c.replays(10, 12, 11, 12)
	c.silent[2] = true
	_, err := c.replay(10, 12)
	check.Is(t, err, errs.ErrUnreachable)
}

func TestAnOutcomeIsNeverGuessed(t *testing.T) {
	c := newCluster(t)
	c.append(10, 1, 2)
	c.close()
	c.silent[1] = true
	c.outcomeIs(10, 10)
	c.silent[2] = true
	_, err := c.Outcome(t.Context(), 1, 10, 0)
	check.Is(t, err, errs.ErrUnreachable)

	clear(c.silent)
	c.change(func(l *layout.Layout) *layout.Layout {
		return l.WithoutLogs(func(log layout.Log) bool { return log.Closed })
	})
	_, err = c.Outcome(t.Context(), 1, 10, 0)
	check.Is(t, err, errs.ErrCommitUnknown)
}

func TestAReplayOfRestartedReplicasWaitsForEach(t *testing.T) {
	c := newCluster(t)
	c.append(10, 1, 2)
	c.append(11, 2)
	c.change(func(l *layout.Layout) *layout.Layout { return l.Registered(1, 2, false, 0).Registered(2, 2, false, 0) })
	c.close()
	check.Equal(t, c.log.End, 11)
	c.log.Replicas = []layout.NodeID{1, 2}
	c.silent[2] = true
	_, err := c.replay(0, mvcc.Latest)
	check.Is(t, err, errs.ErrUnreachable)
}
