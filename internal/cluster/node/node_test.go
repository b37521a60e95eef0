package node

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// standalone is a node on a disk in memory that forgets what was not synced.
type standalone struct {
	*testing.T
	disk *vfs.MemFS
	db   *kivi.DB
	node *Node
}

// newStandalone returns a node with the table t(id, at).
func newStandalone(t *testing.T) *standalone {
	s := &standalone{T: t, disk: vfs.NewStrictMem()}
	s.start()
	t.Cleanup(func() { check.OK(t, s.db.Close()) })
	columns := []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "at", Type: kivi.Timestamp}}
	check.OK(t, s.db.CreateTable(t.Context(), kivi.Schema{Name: "t", Columns: columns, Key: []string{"id"}}))
	return s
}

func (s *standalone) start() {
	settings := config.Defaults("/node")
	settings.FS, settings.ExpireOnlyAtCompact = s.disk, true
	settings.Opened = func(c config.Controls) { s.node = c.(*Node) }
	var err error
	s.db, err = OpenEmbedded(settings)
	check.OK(s, err)
}

// crash restarts the node with only what was durable. beforeClose ends what the test has left open.
func (s *standalone) crash(beforeClose func()) {
	s.disk.SetIgnoreSyncs(true)
	beforeClose()
	check.OK(s, s.db.Close())
	s.disk.ResetToSyncedState()
	s.disk.SetIgnoreSyncs(false)
	s.start()
}

func (s *standalone) put(id int, at time.Time) {
	check.OK(s, s.db.Update(s.Context(), func(tx *kivi.Txn) error { return tx.Put("t", id, at) }))
}

func (s *standalone) ids() (ids []int64) {
	check.OK(s, s.db.View(s.Context(), func(tx *kivi.Txn) error {
		rows, err := tx.Query("SELECT id FROM t ORDER BY id")
		if err != nil {
			return err
		}
		for rows.Next() {
			ids = append(ids, 0)
			check.OK(s, rows.Row().Scan(&ids[len(ids)-1]))
		}
		return errors.Join(rows.Err(), rows.Close())
	}))
	return ids
}

func (s *standalone) layout() *layout.Layout { return s.node.config.Layouts.Current() }

func TestRecoveryReplaysWhatTheTreesLack(t *testing.T) {
	s := newStandalone(t)
	s.put(1, time.Now())
	check.OK(t, s.node.Flush(t.Context()))
	s.put(2, time.Now())
	before := s.node.View().Snapshot
	s.crash(func() {})
	check.Equal(t, s.ids(), []int64{1, 2})
	check.Equal(t, s.node.View().Snapshot >= before, true)
}

func TestADraftThatACrashHasLeftIsDropped(t *testing.T) {
	s := newStandalone(t)
	table := s.layout().Tables()[0].Definition().Clone()
	table.Name = "draft"
	d, err := s.node.newDraft(t.Context(), table, nil)
	check.OK(t, err)
	check.OK(t, s.node.dropAbandoned(t.Context()))
	check.Equal(t, len(s.layout().Tables()), 2)
	s.crash(d.Close)
	check.Equal(t, len(s.layout().Tables()), 1)
}

func TestAnOldSchemaIsKeptUntilItsLastReaderEnds(t *testing.T) {
	s := newStandalone(t)
	reader, err := s.db.Begin(t.Context(), kivi.TxnOptions{ReadOnly: true})
	check.OK(t, err)
	check.OK(t, s.db.AddColumn(t.Context(), "t", kivi.Column{Name: "note", Type: kivi.String}))
	check.OK(t, s.db.Compact(t.Context()))
	check.Equal(t, s.layout().HasOldSchemas(), true)
	check.OK(t, reader.Rollback())
	check.OK(t, s.db.Compact(t.Context()))
	check.Equal(t, s.layout().HasOldSchemas(), false)
}

func TestExpirySkipsOnlyTheRowThatSomeoneIsWriting(t *testing.T) {
	s := newStandalone(t)
	check.OK(t, s.db.SetExpiry(t.Context(), "t", kivi.Expiry{Column: "at", After: time.Hour}))
	for id := range 6 {
		s.put(id, time.Now().Add(-2*time.Hour))
	}
	s.put(6, time.Now())
	writer, err := s.db.Begin(t.Context(), kivi.TxnOptions{})
	check.OK(t, err)
	check.OK(t, writer.Put("t", 3, time.Now()))
	check.OK(t, s.node.expirer.expire(t.Context(), s.layout()))
	check.OK(t, writer.Commit())
	check.Equal(t, s.ids(), []int64{3, 6})
}

func TestOnlyAUserCancelsTheBalancersMove(t *testing.T) {
	var p precedence
	moving, leave := p.enter(t.Context(), layout.Initiator{Kind: layout.ByBalancer}, 1)
	defer leave()
	p.preempt(layout.Initiator{Kind: layout.BySystem}, 1)
	p.preempt(layout.Initiator{Kind: layout.ByUser}, 2)
	check.OK(t, moving.Err())
	p.preempt(layout.Initiator{Kind: layout.ByUser}, 1)
	check.Is(t, context.Cause(moving), layout.ErrPlacedByUser)
}

func TestTheWatchdogForgetsAMissedPingOnceTheNodeHasJoinedAgain(t *testing.T) {
	layouts := layout.NewKeeper(new(memmeta.Store), func(*layout.Layout) {})
	join := func(incarnation layout.Incarnation) layout.Node {
		l, err := layouts.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) {
			return l.WithNode("a", "a").WithNode("b", "b").Registered(2, incarnation, false, 0), nil
		})
		check.OK(t, err)
		return l.Node(2)
	}
	w := watchdog{env: &env{config: Config{Layouts: layouts}}}
	w.note(join(1), false)
	check.Equal(t, w.unreachable(), []layout.NodeID{2})
	second := join(2)
	check.Equal(t, len(w.unreachable()), 0)
	w.note(second, false)
	w.note(second, true)
	check.Equal(t, len(w.unreachable()), 0)
}

func TestARepairThatTimedOutDoesNotPutOffTheNextForLong(t *testing.T) {
	for round, want := range map[time.Duration]time.Duration{time.Millisecond: time.Second, 100 * time.Millisecond: 5 * time.Second, 3 * time.Second: 10 * time.Second} {
		check.Equal(t, pauseAfterFailedRepair(round), want)
	}
}
