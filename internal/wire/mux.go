package wire

import (
	"context"
	"fmt"
	"net"
	"slices"

	"storj.io/drpc"
	"storj.io/drpc/drpcserver"

	"github.com/kivi-engine/kivi/internal/binread"
	"github.com/kivi-engine/kivi/internal/codec"
	"github.com/kivi-engine/kivi/internal/fault"
)

// Mux has the handlers of a server whose connections each have a session of type S.
type Mux[S any] map[string]func(S, context.Context, []byte) []byte

// Handle adds a handler. Its context ends when the connection does, and outlasts the call.
func Handle[S, Request, Result any](mux Mux[S], m Method[Request, Result], handler func(S, context.Context, Request) (Result, error)) {
	run := func(session S, ctx context.Context, data []byte) (result Result, err error) {
		defer fault.Recover(&err)
		var request Request
		if err := codec.Decode(data, &request); err != nil {
			return result, fmt.Errorf("reading the request: %w", err)
		}
		return handler(session, ctx, request)
	}
	mux[string(m)] = func(session S, ctx context.Context, data []byte) []byte {
		result, err := run(session, ctx, data)
		if err != nil {
			return failureReply(err)
		}
		message := codec.Append(append(make([]byte, 0, smallBytes), replyResult), result)
		if err := checkSize(message); err != nil {
			return failureReply(err)
		}
		return message
	}
}

func failureReply(err error) []byte {
	return codec.Append([]byte{replyFailure}, FailureOf(err))
}

// Serve answers the calls on a connection, one after the other, until it or ctx ends.
func (mux Mux[S]) Serve(ctx context.Context, conn net.Conn, session S) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answer := handlerFunc(func(stream drpc.Stream, name string) error {
		if name != streamName {
			return fmt.Errorf("the server does not know the method %.80q", name)
		}
		// A caller gives up by closing the connection.
		context.AfterFunc(stream.Context(), cancel)
		for {
			var request []byte
			// It is copied, so that drpc reads on during the call, and sees the connection end.
			err := stream.MsgRecv(decoder(func(data []byte) error {
				request = slices.Clone(data)
				return nil
			}), rawEncoding{})
			if err != nil {
				return conn.Close()
			}
			// The caller must not take this side's end for an answer.
			if reply := mux.answer(ctx, session, request); ctx.Err() != nil || stream.MsgSend(reply, rawEncoding{}) != nil {
				return conn.Close()
			}
		}
	})
	// The error only says how the connection ended.
	_ = drpcserver.NewWithOptions(answer, drpcserver.Options{Manager: connection}).ServeOne(ctx, conn)
}

func (mux Mux[S]) answer(ctx context.Context, session S, request []byte) []byte {
	r := binread.New(request)
	name := r.Bytes()
	handler := mux[string(name)]
	if handler == nil {
		return failureReply(fault.Unsupported("the server does not know the call %.80q; upgrade it", name))
	}
	return handler(session, ctx, r.Take(r.Len()))
}

type handlerFunc func(drpc.Stream, string) error

func (f handlerFunc) HandleRPC(stream drpc.Stream, name string) error { return f(stream, name) }
