package server

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/txn"
)

// session is what a node holds for one connection, whose calls come one at a time. It is a wire.Session and a wire.Budget.
type session struct {
	*Node
	conn *connection
	// calls is incremented as each call enters and as it leaves. began is when the open transaction began. The connTable reads both.
	calls atomic.Uint64
	began atomic.Pointer[time.Time]
	// admitting is set while a request waits for memory.
	admitting   atomic.Bool
	reservation admission.Reservation

	// busy is held during a call, and guards the rest.
	busy sync.Mutex
	access
	// peer is set once the caller has greeted as a node of this cluster.
	peer    *peerGreeting
	cursors wire.Cursors
	// entered is when the current call began. It is set only if there are metrics.
	entered time.Time

	tx                 *txn.Txn
	readOnly, deferred bool
	// abortCause is why the transaction must not commit: a deferred write has failed, or the node has ended the transaction.
	abortCause error
}

var handlers = sync.OnceValue(func() wire.Mux[*session] {
	mux := wire.Mux[*session]{}
	wire.Handle(mux, wire.Hello, auth.Anyone, (*session).hello)
	wire.Handle(mux, wire.Fetch, auth.Read, (*session).fetch)
	handleClients(mux)
	handleTransactions(mux)
	handleMetadata(mux)
	handlePeers(mux)
	handleSequencer(mux)
	handleChecker(mux)
	handleLogReplica(mux)
	return mux
})

func (n *Node) serveSession(ctx context.Context, conn net.Conn, v *connection) {
	s := &session{Node: n, conn: v, access: n.accessOf(conn)}
	s.cursors.Refused = func(err error) { _ = s.refuse(noCursor, err) }
	s.reservation.QueueFor = s.queueFor
	ctx, cancel := context.WithCancel(admission.WithReservation(ctx, &s.reservation))
	defer cancel()
	defer context.AfterFunc(v.ctx, cancel)()
	// A scan that reads ahead may reserve memory after the last reply.
	defer s.reservation.End()
	err := handlers().Serve(ctx, conn, s)
	s.busy.Lock()
	defer s.busy.Unlock()
	if s.rollback(); err != nil {
		_ = s.refuse(tooLarge, err)
	}
}

func (s *session) Enter(call wire.Call) error {
	s.busy.Lock()
	s.calls.Add(1)
	if s.metrics != nil {
		s.entered = time.Now()
	}
	err := s.permit(call)
	if err != nil {
		// The request may have carried the beginning of a transaction, or some of its writes.
		s.abort(err)
	}
	return err
}

func (s *session) Leave(call wire.Call, err error) {
	if s.metrics != nil {
		s.metrics.observe(call, time.Since(s.entered), err)
	}
	s.calls.Add(1)
	s.busy.Unlock()
}

func (s *session) RequestBytes() int {
	switch s.right {
	case auth.Anyone:
		return greetingBytes
	case auth.Node:
		return wire.MaxMessageBytes
	default:
		return clientRequestBytes
	}
}

func (s *session) refuse(why reason, cause error) error {
	return s.refusals.note(why, s.conn.socket.RemoteAddr(), cause)
}

func (s *session) fetch(_ context.Context, id wire.CursorID) (wire.Page, error) {
	if s.tx == nil && s.abortCause != nil {
		return wire.Page{}, s.abortCause
	}
	return s.cursors.Next(id)
}

func (s *session) rollback() {
	s.cursors.CloseAll()
	if s.tx != nil {
		s.tx.Rollback()
	}
	s.tx, s.abortCause = nil, nil
	s.began.Store(nil)
}

// abort ends the transaction, and keeps the cause for the client's next step.
func (s *session) abort(cause error) {
	s.rollback()
	s.abortCause = cause
}

// expire aborts an idle transaction, unless the count of calls has changed since the sweep read it.
func (s *session) expire(calls uint64, why reason) {
	if !s.busy.TryLock() {
		return
	}
	defer s.busy.Unlock()
	if s.calls.Load() != calls || s.began.Load() == nil {
		return
	}
	cause := fmt.Errorf("%w: the node ended the transaction, which was idle for %v; see --idle-timeout", errs.ErrConflict, s.conns.idleTxn)
	if why == lostClient {
		cause = fmt.Errorf("%w: the node ended the transaction, since it did not hear from the client for %v", errs.ErrConflict, s.conns.lostClient)
	}
	s.abort(s.refuse(why, cause))
}
