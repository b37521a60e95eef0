package wire

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

// Call describes a call that a server answers.
type Call struct {
	Name string
	// Right is what the caller needs.
	Right auth.Right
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
	Call
	answer func(S, context.Context, []byte, []byte) ([]byte, error)
}

// Handle adds a handler for callers with a right. Its context ends when the connection does, and outlasts the call.
func Handle[S Session, Request, Result any](mux Mux[S], m Method[Request, Result], right auth.Right, handle func(S, context.Context, Request) (Result, error)) {
	call, decode := Call{string(m), right}, codec.DecodeShort[Request]
	if right == auth.Node {
		decode = codec.Decode[Request]
	}
	run := func(session S, ctx context.Context, data, buf []byte) (reply []byte, err error) {
		defer func() { session.Leave(call, err) }()
		// drpc would let a panic end the process.
		defer errs.Recover(&err)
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
		reply = appendPayload(append(buf[:0], replyResult), &result)
		return reply, checkSize(reply, MaxMessageBytes)
	}
	mux[call.Name] = handler[S]{call, run}
}

func failureReply(err error) []byte {
	return codec.Append([]byte{replyFailure}, FailureOf(err))
}

// Answer returns the reply to one call, which may use the memory of buf.
func (mux Mux[S]) Answer(ctx context.Context, session S, name, request, buf []byte) []byte {
	h, known := mux[string(name)]
	if !known {
		return failureReply(errs.Unsupported("the server does not know the call %.80q; upgrade it", name))
	}
	reply, err := h.answer(session, ctx, request, buf)
	if err != nil {
		return failureReply(err)
	}
	return reply
}
