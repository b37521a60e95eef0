// Package wire is KiVi's network protocol, on top of drpc. A [Method] is a typed call, which a [Mux] answers and a [Conn] or a [Pool] makes.
// Long results are pulled [Page] by page. protocol.go lists the calls of clients, and package server has those between nodes.
//
// A connection has one drpc stream for all its calls, which saves setting up a stream for each. A request is the
// length and the name of a call, and then CBOR. A reply is a byte, 0 or 1, and then the result or a [Failure] in
// CBOR. So an error from drpc itself always means a lost connection.
package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"storj.io/drpc"
	"storj.io/drpc/drpcconn"
	"storj.io/drpc/drpcmanager"
	"storj.io/drpc/drpcstream"
	"storj.io/drpc/drpcwire"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

const (
	replyResult = iota
	replyFailure
)

const streamName = "/kivi/Calls"

// MaxMessageBytes bounds a request or a reply. The largest are a leaf with one key's many versions, and a batch of very large rows.
const MaxMessageBytes = 1 << 30

// largeRequestBytes is the size of a request after which a connection is not reused. A node of the first release
// keeps that memory while the connection is idle.
const largeRequestBytes = 8 << 20

// buffer holds a message until it has been sent or answered.
type buffer []byte

var spareBuffers = sync.Pool{New: func() any { return new(buffer) }}

// large reports whether the buffer is too large to be pooled.
func (b *buffer) large() bool { return cap(*b) > 2<<20 }

func (b *buffer) release() {
	if !b.large() {
		spareBuffers.Put(b)
	}
}

// ErrOversize says that a message was too large to be sent.
var ErrOversize = fmt.Errorf("%w: a message", errs.ErrTooLarge)

func checkSize(message []byte, limit int) error {
	if len(message) >= limit {
		return fmt.Errorf("%w of %d bytes, and the limit is %d", ErrOversize, len(message), limit)
	}
	return nil
}

// drpcOptions has small buffers, since a receiver keeps long messages away from drpc.
var drpcOptions = drpcmanager.Options{
	Reader: drpcwire.ReaderOptions{MaximumBufferSize: 2 * chunkBytes},
	Stream: drpcstream.Options{MaximumBufferSize: 1 << 20},
}

// Failure is an error on the wire.
type Failure struct {
	Code    errs.Code `cbor:"1,keyasint,omitempty"`
	Message string    `cbor:"2,keyasint"`
}

// FailureOf returns an error as it is sent.
func FailureOf(err error) *Failure {
	code := errs.CodeOf(err)
	if errors.Is(err, errs.ErrUnreachable) {
		// The node that did not answer is a third one, so the caller must not take its own connection for lost.
		code |= errs.CodeOf(errs.ErrUnavailable)
	}
	return &Failure{code, err.Error()}
}

// Err is the inverse of FailureOf.
func (f *Failure) Err() error { return errs.FromCode(f.Code, f.Message) }

// None is the request or the result that says nothing.
type None struct{}

// Method names a call, and fixes its types.
type Method[Request, Result any] string

// Conn is a connection, for one call at a time.
type Conn struct {
	// Greeting is what the other side answered to the first Hello.
	Greeting Greeting

	socket   net.Conn
	receiver *receiver
	rpc      *drpcconn.Conn
	calls    drpc.Stream
	address  string
	// generation is the pool's generation at the time of the dial.
	generation context.Context
	// holding is set if the server may still have a transaction open that the caller has finished with.
	holding bool
	// sentLarge is set once the connection has carried a request of largeRequestBytes.
	sentLarge bool
	// closeOnPut keeps the connection from being reused. The pool's lock guards it.
	closeOnPut bool
	// used is when the connection last went back to its pool.
	used time.Time
}

// Address returns what was dialled.
func (c *Conn) Address() string { return c.address }

// Close ends a call that is under way, and with it whatever the other side holds for the connection.
func (c *Conn) Close() {
	// The socket is closed first, or TLS would wait to send its close alert to a side that doesn't read.
	_ = c.socket.Close()
	_ = c.rpc.Close()
	c.receiver.take().discard()
}

func (c *Conn) closed() bool {
	select {
	case <-c.rpc.Closed():
		return true
	case <-c.calls.Context().Done():
		return true
	default:
		return false
	}
}

// stale reports whether the other side has closed an idle connection, or may be about to.
func (c *Conn) stale() bool {
	return c.closed() || c.Greeting.Idle > 0 && time.Since(c.used) > c.Greeting.Idle/4
}

func noReply(address string, cause error) error {
	// The cause is not wrapped, since drpc reports a closed connection as a cancelled context.
	return fmt.Errorf("%w from %s: %s", errs.ErrUnreachable, address, cause.Error())
}

// Call makes a call. If no reply comes, the error is the context's or an errs.ErrUnreachable.
func (m Method[Request, Result]) Call(ctx context.Context, c *Conn, request Request) (result Result, err error) {
	buffer := spareBuffers.Get().(*buffer)
	defer buffer.release()
	message := appendPayload(codec.AppendBytes((*buffer)[:0], []byte(m)), &request)
	*buffer = message
	if err := cmp.Or(ctx.Err(), checkSize(message, cmp.Or(c.Greeting.RequestBytes, MaxMessageBytes))); err != nil {
		return result, err
	}
	if ctx.Done() != nil {
		keep := context.AfterFunc(ctx, c.Close)
		defer func() {
			if !keep() {
				c.Close()
			}
		}()
	}
	c.receiver.inbox.Store(budgetOf(ctx).Inbox())
	if err = c.calls.MsgSend(message, rawEncoding{}); err == nil {
		c.sentLarge = c.sentLarge || len(message) >= largeRequestBytes
		err = c.receive(ctx, buffer, func(reply []byte) error { return decodeReply(reply, &result) })
	}
	if answer := (answered{}); err == nil || errors.As(err, &answer) {
		return result, answer.error
	}
	c.Close()
	return result, cmp.Or(ctx.Err(), noReply(c.address, err))
}

// receive decodes the reply to a call, for which it may use the memory of the request.
func (c *Conn) receive(ctx context.Context, request *buffer, decode decoder) error {
	if request.large() {
		*request = nil
	}
	long, err := c.receiver.receive(c.calls, decode)
	if long == nil {
		return err
	}
	defer long.discard()
	if long.size > admission.LargeBytes {
		if err := budgetOf(ctx).Admit(ctx, long.size); err != nil {
			return err
		}
	}
	if *request, err = long.join(*request); err != nil {
		return err
	}
	return decode(*request)
}

// appendPayload is codec.Append, but first grows dst for a large record, which would otherwise be copied once more.
func appendPayload[T any](dst []byte, record *T) []byte {
	const otherBytes = 4 << 10
	var bytes int
	switch r := any(record).(type) {
	case *[]byte:
		bytes = len(*r)
	case *Page:
		bytes = len(r.Arrow)
	case *Step:
		bytes = len(r.Writes) + len(r.Row) + len(r.Arrow)
	case *Outcome:
		if bytes = len(r.Row); r.Page != nil {
			bytes += len(r.Page.Arrow)
		}
	}
	if bytes > chunkBytes {
		dst = slices.Grow(dst, bytes+otherBytes)
	}
	return codec.Append(dst, *record)
}

func decodeReply[Result any](reply []byte, result *Result) error {
	if len(reply) > 0 && reply[0] == replyResult {
		return codec.Decode(reply[1:], result)
	}
	if failure := new(Failure); len(reply) > 0 && reply[0] == replyFailure && codec.Decode(reply[1:], failure) == nil {
		return answered{failure.Err()}
	}
	return errors.New("the reply is not KiVi's")
}

// Do makes a call on any connection of a pool.
func (m Method[Request, Result]) Do(ctx context.Context, p *Pool, request Request) (result Result, err error) {
	c, err := p.Get(ctx)
	if err != nil {
		return result, err
	}
	defer p.Put(c)
	return m.Call(ctx, c, request)
}

type answered struct{ error }

// rawEncoding sends a []byte, and receives for a receiver.
type rawEncoding struct{}

func (rawEncoding) Marshal(m drpc.Message) ([]byte, error) { return m.([]byte), nil }

// MarshalAppend saves drpc a copy. It can ignore the buffer, which drpc passes empty and writes only through this method.
func (rawEncoding) MarshalAppend(_ []byte, m drpc.Message) ([]byte, error) { return m.([]byte), nil }

func (rawEncoding) Unmarshal(data []byte, m drpc.Message) error { return m.(*received).fill(data) }
