package wire

import (
	"context"
	"fmt"
	"iter"
	"net"

	"storj.io/drpc"
	"storj.io/drpc/drpcserver"

	"github.com/kivi-engine/kivi/internal/binread"
	"github.com/kivi-engine/kivi/internal/codec"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/secure"
)

// Call describes a call that a server answers.
type Call struct {
	Name string
	// Right is what the caller needs.
	Right secure.Right
}

// Session is what a server keeps for a connection.
type Session interface {
	// Enter comes before a request is decoded, and refuses it with an error. Leave follows either way.
	Enter(Call) error
	Leave(Call, error)
	// RequestBytes bounds the next request.
	RequestBytes() int
}

// Mux has the handlers of a server, which only Handle can add.
type Mux[S Session] map[string]handler[S]

type handler[S Session] struct {
	call   Call
	answer func(S, context.Context, []byte, []byte) ([]byte, error)
}

// Handle adds a handler for callers with a right. Its context ends when the connection does, and outlasts the call.
func Handle[S Session, Request, Result any](mux Mux[S], m Method[Request, Result], right secure.Right, handle func(S, context.Context, Request) (Result, error)) {
	call, decode := Call{string(m), right}, codec.DecodeShort[Request]
	if right == secure.Node {
		decode = codec.Decode[Request]
	}
	run := func(session S, ctx context.Context, data, room []byte) (reply []byte, err error) {
		defer func() { session.Leave(call, err) }()
		// drpc would let a panic end the process.
		defer fault.Recover(&err)
		if err := session.Enter(call); err != nil {
			return nil, err
		}
		var request Request
		if err := decode(data, &request); err != nil {
			return nil, fmt.Errorf("reading the request: %w", err)
		}
		result, err := handle(session, ctx, request)
		if err != nil {
			return nil, err
		}
		reply = codec.Append(append(room[:0], replyResult), result)
		return reply, checkSize(reply, MaxMessageBytes)
	}
	mux[call.Name] = handler[S]{call, run}
}

// Calls returns every call that has a handler.
func (mux Mux[S]) Calls() iter.Seq[Call] {
	return func(yield func(Call) bool) {
		for _, h := range mux {
			if !yield(h.call) {
				return
			}
		}
	}
}

func failureReply(err error) []byte {
	return codec.Append([]byte{replyFailure}, FailureOf(err))
}

// Serve answers the calls on a connection, one after the other, until it or ctx ends.
// It returns a fault.ErrTooLarge if it has cut off a request, and else nil.
func (mux Mux[S]) Serve(ctx context.Context, conn net.Conn, session S) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	metered := &meter{Conn: conn}
	metered.allow(session.RequestBytes())
	answer := handlerFunc(func(stream drpc.Stream, name string) error {
		if name != streamName {
			return fmt.Errorf("the server does not know the method %.80q", name)
		}
		// A caller gives up by closing the connection.
		context.AfterFunc(stream.Context(), cancel)
		for {
			var request *buffer
			// It is copied, so that drpc reads on during the call, and sees the connection end.
			err := stream.MsgRecv(decoder(func(data []byte) error {
				request = spareBuffers.Get().(*buffer)
				*request = append((*request)[:0], data...)
				return nil
			}), rawEncoding{})
			if err != nil {
				return conn.Close()
			}
			r := binread.New(*request)
			reply := spareBuffers.Get().(*buffer)
			*reply = mux.Answer(ctx, session, r.Bytes(), r.Take(r.Len()), *reply)
			request.release()
			metered.allow(session.RequestBytes())
			// The caller must not take this side's end for an answer.
			if ctx.Err() != nil || stream.MsgSend([]byte(*reply), rawEncoding{}) != nil {
				return conn.Close()
			}
			reply.release()
		}
	})
	// The error only says how the connection ended.
	_ = drpcserver.NewWithOptions(answer, drpcserver.Options{Manager: connection}).ServeOne(ctx, metered)
	if metered.exceeded.Load() {
		return fmt.Errorf("%w: a request of more than %d bytes", fault.ErrTooLarge, session.RequestBytes())
	}
	return nil
}

// Answer returns the reply to one call. It may use the memory of room.
func (mux Mux[S]) Answer(ctx context.Context, session S, name, request, room []byte) []byte {
	h, known := mux[string(name)]
	if !known {
		return failureReply(fault.Unsupported("the server does not know the call %.80q; upgrade it", name))
	}
	reply, err := h.answer(session, ctx, request, room)
	if err != nil {
		return failureReply(err)
	}
	return reply
}

type handlerFunc func(drpc.Stream, string) error

func (f handlerFunc) HandleRPC(stream drpc.Stream, name string) error { return f(stream, name) }
