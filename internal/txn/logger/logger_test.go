package logger

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// cluster is three loggers, and a log that node 1 writes to itself and node 2. Node 3 asks about it.
type cluster struct {
	*testing.T
	Logs
	loggers map[layout.NodeID]*Logger
	silent  map[layout.NodeID]bool
	log     layout.Log
}

func newCluster(t *testing.T) *cluster {
	c := &cluster{T: t, loggers: map[layout.NodeID]*Logger{}, silent: map[layout.NodeID]bool{}}
	c.Logs = Logs{Node: 3, Layouts: layout.NewKeeper(new(memmeta.Store), func(*layout.Layout) {}), LogReplica: c.replica}
	for id := layout.FirstNode; id <= 3; id++ {
		c.change(func(l *layout.Layout) *layout.Layout { return l.WithNode(fmt.Sprint(id), fmt.Sprint(id)) })
		c.change(func(l *layout.Layout) *layout.Layout { return l.Registered(id, 1, true, 0) })
		files, err := wal.Open(vfs.NewMem(), "log")
		check.OK(t, err)
		c.loggers[id] = New(Config{Node: id, Incarnation: 1, Layouts: c.Layouts, Files: files, Run: func(sortedrun.ID) *sortedrun.File { return nil }})
	}
	l := c.Layouts.Current()
	c.log, _ = l.LogOf(l.Node(1).Epoch)
	check.Equal(t, c.log.Replicas, []layout.NodeID{1, 2})
	return c
}

func (c *cluster) change(edit func(*layout.Layout) *layout.Layout) {
	_, err := c.Layouts.Change(c.Context(), func(l *layout.Layout) (*layout.Layout, error) { return edit(l), nil })
	check.OK(c, err)
}

func (c *cluster) evict(ids ...layout.NodeID) {
	c.change(func(l *layout.Layout) *layout.Layout { return l.Evicted(ids, 0) })
}

func (c *cluster) replica(id layout.NodeID) Replica {
	if c.silent[id] {
		return silentReplica{}
	}
	return c.loggers[id]
}

type silentReplica struct{ Replica }

func (silentReplica) Seal(context.Context, mvcc.LogID) (wal.Tail, error) {
	return wal.Tail{}, errs.ErrUnreachable
}

func (silentReplica) Read(context.Context, wal.Position, wal.Wanted) (wal.Page, error) {
	return wal.Page{}, errs.ErrUnreachable
}

func (silentReplica) Find(context.Context, mvcc.Ticket) (wal.Search, error) {
	return wal.Search{}, errs.ErrUnreachable
}

// record has one commit, whose ticket is its timestamp.
func (c *cluster) record(commit mvcc.Timestamp) Record {
	return Record{
		Log: c.log.ID, Revision: c.log.Opened, Newest: commit,
		Writes:  []mvcc.Writes{mvcc.Writes(nil).AppendCommit(commit).AppendWrite(1, []byte("key"), []byte("row"))},
		Tickets: mvcc.Writes(nil).AppendCommit(commit).AppendTicket(mvcc.Ticket(commit)),
	}
}

func (c *cluster) append(commit mvcc.Timestamp, replicas ...layout.NodeID) {
	for _, id := range replicas {
		check.OK(c, c.loggers[id].Append(c.Context(), c.record(commit)))
	}
}

// close does what the leader does with the log of an epoch that has ended.
func (c *cluster) close() {
	var err error
	c.log, _, err = c.Close(c.Context(), c.log, 0)
	check.OK(c, err)
	c.change(func(l *layout.Layout) *layout.Layout { return l.WithClosed([]layout.Log{c.log}) })
}

func (c *cluster) replay(above, through mvcc.Timestamp) (commits []mvcc.Timestamp, err error) {
	err = c.Replay(c.Context(), []layout.Log{c.log}, above, through, func(writes mvcc.Writes) error {
		for w := range writes.All() {
			commits = append(commits, w.Commit)
		}
		return nil
	})
	return slices.Sorted(slices.Values(commits)), err
}

func (c *cluster) replays(above, through mvcc.Timestamp, want ...mvcc.Timestamp) {
	c.Helper()
	commits, err := c.replay(above, through)
	check.OK(c, err)
	check.Equal(c, commits, want)
}

func TestARepeatedRecordIsWrittenOnce(t *testing.T) {
	c := newCluster(t)
	c.append(10, 1, 1)
	c.append(11, 1)
	check.Is(t, c.loggers[1].Append(t.Context(), c.record(10)), nil, "comes after")
	c.replays(0, mvcc.Latest, 10, 11)
}

func TestALoggerRefusesWhatItCannotVouchFor(t *testing.T) {
	for name, spoil := range map[string]func(*cluster, *Record){
		"a sealed log": func(c *cluster, _ *Record) {
			_, err := c.loggers[2].Seal(c.Context(), c.log.ID)
			check.OK(c, err)
		},
		"a log that was closed without it": func(c *cluster, _ *Record) {
			c.log.Closed = true
			c.change(func(l *layout.Layout) *layout.Layout { return l.WithClosed([]layout.Log{c.log}) })
		},
		"an unknown log":            func(_ *cluster, r *Record) { r.Log = 99 },
		"a run that it lacks":       func(_ *cluster, r *Record) { r.Large = []Large{{ID: 1, Commit: r.Newest}} },
		"anything while it is down": func(c *cluster, _ *Record) { c.evict(2) },
		"a log of its last life":    func(c *cluster, _ *Record) { c.loggers[2].Incarnation++ },
		"a log from before its return": func(c *cluster, _ *Record) {
			c.evict(2)
			c.change(func(l *layout.Layout) *layout.Layout { return l.Registered(2, 1, false, 0) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			c.append(10, 2)
			r := c.record(11)
			spoil(c, &r)
			check.Is(t, c.loggers[2].Append(t.Context(), r), errs.ErrFenced)
			tail, err := c.loggers[2].Files.Tail(c.log.ID)
			check.OK(t, err)
			check.Equal(t, tail.Newest, 10)
		})
	}
}

func TestAMalformedRecordIsFound(t *testing.T) {
	r := newCluster(t).record(10)
	check.OK(t, r.Check())
	check.Is(t, (&Record{Writes: []mvcc.Writes{r.Writes[0], r.Writes[0][:12]}}).Check(), nil)
	check.Is(t, (&Record{Tickets: r.Tickets[:12]}).Check(), nil)
}
