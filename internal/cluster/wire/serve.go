package wire

import (
	"context"
	"fmt"
	"net"
	"sync/atomic"

	"storj.io/drpc"
	"storj.io/drpc/drpcserver"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

// Budget is an optional interface of a Session, which counts its calls against the server's memory. The large
// replies to calls that the session makes to other nodes are counted too.
type Budget interface {
	// Inbox returns the place for the next long message.
	Inbox() *Inbox
	// Admit waits until a long message, which has arrived whole, may be brought into memory.
	Admit(ctx context.Context, bytes int) error
	// Replied follows each call, once its reply has been sent or is lost.
	Replied()
}

type budgetKey struct{}

// budgetOf returns the budget of the session on whose behalf a call is made.
func budgetOf(ctx context.Context) Budget {
	if budget, ok := ctx.Value(budgetKey{}).(Budget); ok {
		return budget
	}
	return unlimited{}
}

type unlimited struct{}

func (unlimited) Inbox() *Inbox                    { return nil }
func (unlimited) Admit(context.Context, int) error { return nil }
func (unlimited) Replied()                         {}

// served is a connection whose calls a Mux answers.
type served[S Session] struct {
	mux      Mux[S]
	session  S
	budget   Budget
	limited  *limitedConn
	receiver *receiver
}

// Serve answers the calls on a connection, one after the other, until the connection or ctx ends. It returns an
// errs.ErrTooLarge if it has cut off a request, and otherwise nil.
func (mux Mux[S]) Serve(ctx context.Context, conn net.Conn, session S) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s := &served[S]{mux: mux, session: session, budget: unlimited{}, limited: &limitedConn{Conn: conn}}
	if budget, ok := Session(session).(Budget); ok {
		s.budget, ctx = budget, context.WithValue(ctx, budgetKey{}, budget)
	}
	s.receiver = newReceiver(s.limited)
	s.expectRequest()
	answer := handlerFunc(func(stream drpc.Stream, name string) error {
		if name != streamName {
			return fmt.Errorf("the server does not know the method %.80q", name)
		}
		// A caller gives up by closing the connection.
		context.AfterFunc(stream.Context(), cancel)
		for {
			if err := s.answerNext(ctx, stream); err != nil {
				return conn.Close()
			}
		}
	})
	// The error only says how the connection ended.
	_ = drpcserver.NewWithOptions(answer, drpcserver.Options{Manager: drpcOptions}).ServeOne(ctx, s.receiver)
	s.receiver.take().discard()
	if s.limited.exceeded.Load() {
		return fmt.Errorf("%w: a request of more than %d bytes", errs.ErrTooLarge, session.RequestBytes())
	}
	return nil
}

func (s *served[S]) expectRequest() {
	s.receiver.inbox.Store(s.budget.Inbox())
	s.limited.allow(s.session.RequestBytes())
}

// answerNext answers one call. An error ends the connection.
func (s *served[S]) answerNext(ctx context.Context, stream drpc.Stream) error {
	defer s.budget.Replied()
	request, err := s.receive(ctx, stream)
	if err != nil {
		return err
	}
	r := codec.NewReader(*request)
	if request.large() {
		// A large request is not pooled, so that it can be collected as soon as it has been decoded.
		*request = nil
	}
	reply := spareBuffers.Get().(*buffer)
	defer reply.release()
	*reply = s.mux.Answer(ctx, s.session, r.Bytes(), r.Take(r.Len()), *reply)
	request.release()
	s.expectRequest()
	// The caller must not take an error that this side's shutdown has caused for the answer.
	if err := ctx.Err(); err != nil {
		return err
	}
	return stream.MsgSend([]byte(*reply), rawEncoding{})
}

func (s *served[S]) receive(ctx context.Context, stream drpc.Stream) (request *buffer, _ error) {
	// The request is copied, so that drpc reads on during the call and notices when the connection ends.
	long, err := s.receiver.receive(stream, func(data []byte) error {
		request = spareBuffers.Get().(*buffer)
		*request = append((*request)[:0], data...)
		return nil
	})
	if long == nil {
		return request, err
	}
	defer long.discard()
	if err = s.budget.Admit(ctx, long.size); err == nil {
		request = spareBuffers.Get().(*buffer)
		*request, err = long.join(*request)
	}
	return request, err
}

type handlerFunc func(drpc.Stream, string) error

func (f handlerFunc) HandleRPC(stream drpc.Stream, name string) error { return f(stream, name) }

// limitedConn bounds what a connection receives between two replies. The limit depends on who calls.
type limitedConn struct {
	net.Conn
	left     atomic.Int64
	exceeded atomic.Bool
}

// allow lets one request in, with its framing.
func (m *limitedConn) allow(bytes int) { m.left.Store(int64(bytes + bytes/1024 + 256)) }

func (m *limitedConn) Read(p []byte) (int, error) {
	left := m.left.Load()
	if left <= 0 {
		m.exceeded.Store(true)
		return 0, errs.ErrTooLarge
	}
	n, err := m.Conn.Read(p[:min(int64(len(p)), left)])
	m.left.Add(-int64(n))
	return n, err
}
