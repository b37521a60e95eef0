package server

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"
	"storj.io/drpc/drpcwire"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func smallBudget(s *testNode, _ *limits) { s.options.MemoryBytes = 16 << 20 }

func (s *testNode) putBlob(db *kivi.DB, k, size int) error {
	return db.Update(s.ctx, func(tx *kivi.Txn) error { return tx.Put("blobs", k, bytes.Repeat([]byte{byte(k)}, size)) })
}

func (s *testNode) createBlobs(db *kivi.DB) {
	columns := []kivi.Column{{Name: "k", Type: kivi.Int64}, {Name: "data", Type: kivi.Bytes}}
	check.OK(s, db.CreateTable(s.ctx, kivi.Schema{Name: "blobs", Key: []string{"k"}, Columns: columns}))
}

func (s *testNode) spooled() int {
	files, _ := os.ReadDir(filepath.Join(s.settings.Dir, "spill"))
	return len(files)
}

func TestWaitingRequestsLieOnDiskAndHoldUpNoLesserOnes(t *testing.T) {
	const callers, size = 4, 3 << 20
	s := newTestNode(t, smallBudget)
	db := s.dial(auth.Admin)
	s.createBlobs(db)
	// Each of these fills the room, and the next steps in when one is overdue.
	var holders errgroup.Group
	proceed := make(chan struct{})
	for range 10 {
		holders.Go(func() error {
			leave, err := s.node.AdmissionQueue().Enter(s.ctx, 1<<30)
			if <-proceed; err == nil {
				leave()
			}
			return err
		})
	}
	s.eventually("the room to be taken", func() bool { return s.node.AdmissionQueue().Waiting() == 9 })
	var puts errgroup.Group
	for k := range callers {
		puts.Go(func() error { return s.putBlob(db, k, size) })
	}
	s.eventually("the requests to wait", func() bool { return s.conns.stats().clientConns >= callers && s.admitting() == callers })
	if held := s.budget.clientInbox.Held(); held > s.budget.clientInbox.Limit+2*callers<<16 || s.spooled() == 0 {
		t.Fatalf("%d bytes wait in memory, and %d files on disk", held, s.spooled())
	}
	check.OK(t, s.putBlob(db, 10, 10))
	check.OK(t, s.putBlob(db, 11, 1<<20))
	check.Equal(t, s.admitting(), callers)

	close(proceed)
	check.OK(t, holders.Wait())
	check.OK(t, puts.Wait())
	check.OK(t, db.View(s.ctx, func(tx *kivi.Txn) error {
		for k := range callers {
			row, err := tx.Get("blobs", k)
			check.OK(t, err)
			check.Equal(t, bytes.Count(row.Bytes(1), []byte{byte(k)}), size)
		}
		return nil
	}))
	s.eventually("all to be given back", func() bool {
		return s.node.AdmissionQueue().Held()+s.budget.medium.Held()+s.budget.clientInbox.Held() == 0 && s.spooled() == 0
	})
}

// admitting counts the sessions whose request waits for room.
func (s *testNode) admitting() (count int) {
	s.conns.mu.Lock()
	defer s.conns.mu.Unlock()
	for _, session := range s.conns.sessions {
		if session.admitting.Load() {
			count++
		}
	}
	return count
}

func TestAStalledSenderHoldsUpNobodyAndLeavesNothing(t *testing.T) {
	s := newTestNode(t, smallBudget)
	db := s.dial(auth.Admin)
	s.createBlobs(db)
	conn := s.socket()
	send := func(id uint64, kind drpcwire.Kind, data []byte, done bool) {
		_, err := conn.Write(drpcwire.AppendFrame(nil, drpcwire.Frame{ID: drpcwire.ID{Stream: 1, Message: id}, Kind: kind, Data: data, Done: done}))
		check.OK(t, err)
	}
	send(1, drpcwire.KindInvoke, []byte("/kivi/Calls"), true)
	send(2, drpcwire.KindMessage, codec.Append(codec.AppendBytes(nil, []byte(wire.Hello)), wire.Greeting{Protocol: wire.Protocol, Client: 1}), true)
	_, err := drpcwire.NewReader(conn).ReadPacket()
	check.OK(t, err)
	send(3, drpcwire.KindMessage, make([]byte, 10<<20), false)
	s.eventually("the request to overflow", func() bool { return s.spooled() == 1 })

	check.OK(t, s.putBlob(db, 1, 5<<20))
	s.eventually("the gate to end the connection", func() bool {
		s.pass(int(s.conns.idleConn / s.conns.tick))
		return s.budget.clientInbox.Held() == 0 && s.spooled() == 0
	})
}
