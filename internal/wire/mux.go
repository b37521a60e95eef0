package wire

import (
	"context"
	"fmt"
	"net"

	"storj.io/drpc"
	"storj.io/drpc/drpcserver"

	"github.com/kivi-engine/kivi/internal/codec"
	"github.com/kivi-engine/kivi/internal/fault"
)

// Mux has the handlers of a server whose connections each have a session of type S.
type Mux[S any] map[string]func(S, context.Context, drpc.Stream) []byte

// Handle adds a handler. Its context ends when the connection does, and outlasts the call.
func Handle[S, Request, Result any](mux Mux[S], m Method[Request, Result], handler func(S, context.Context, Request) (Result, error)) {
	run := func(session S, ctx context.Context, stream drpc.Stream) (result Result, err error) {
		defer fault.Recover(&err)
		var request Request
		if err := stream.MsgRecv(decoder(func(data []byte) error { return codec.Decode(data, &request) }), rawEncoding{}); err != nil {
			return result, fmt.Errorf("reading the request: %w", err)
		}
		return handler(session, ctx, request)
	}
	mux[string(m)] = func(session S, ctx context.Context, stream drpc.Stream) []byte {
		result, err := run(session, ctx, stream)
		if err != nil {
			return failureReply(err)
		}
		message := codec.Encode(result)
		if err := checkSize(message); err != nil {
			return failureReply(err)
		}
		return append([]byte{replyResult}, message...)
	}
}

func failureReply(err error) []byte {
	return append([]byte{replyFailure}, codec.Encode(FailureOf(err))...)
}

// Serve answers the calls on a connection, one after the other, until it or ctx ends.
func (mux Mux[S]) Serve(ctx context.Context, conn net.Conn, session S) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answer := handlerFunc(func(stream drpc.Stream, name string) error {
		handler := mux[name]
		if handler == nil {
			return stream.MsgSend(failureReply(fault.Unsupported("the server does not know the call %.80q; upgrade it", name)), rawEncoding{})
		}
		// A caller gives up by closing the connection.
		keep := context.AfterFunc(stream.Context(), cancel)
		reply := handler(session, ctx, stream)
		if !keep() || ctx.Err() != nil {
			// The caller must not take this side's end for an answer.
			return conn.Close()
		}
		return stream.MsgSend(reply, rawEncoding{})
	})
	// The error only says how the connection ended.
	_ = drpcserver.NewWithOptions(answer, drpcserver.Options{Manager: connection}).ServeOne(ctx, conn)
}

type handlerFunc func(drpc.Stream, string) error

func (f handlerFunc) HandleRPC(stream drpc.Stream, name string) error { return f(stream, name) }
