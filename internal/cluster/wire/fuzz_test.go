package wire

import (
	"context"
	"io"
	"net"
	"testing"
	"time"

	"storj.io/drpc/drpcwire"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

// Whatever arrives, nothing panics, and the end of the context ends the connection.
func FuzzServe(f *testing.F) {
	mux := Mux[anybody]{}
	Handle(mux, Hello, auth.Anyone, func(_ anybody, _ context.Context, g Greeting) (Greeting, error) { return g, nil })
	frame := func(dst []byte, kind drpcwire.Kind, message uint64, data []byte) []byte {
		return drpcwire.AppendFrame(dst, drpcwire.Frame{ID: drpcwire.ID{Stream: 1, Message: message}, Kind: kind, Data: data, Done: true})
	}
	hello := codec.Append(codec.AppendBytes(nil, []byte(Hello)), Greeting{Protocol: Protocol})
	f.Add(frame(frame(nil, drpcwire.KindInvoke, 1, []byte(streamName)), drpcwire.KindMessage, 2, hello))
	f.Add(frame(nil, drpcwire.KindMessage, 1, hello))
	f.Add(frame(nil, drpcwire.KindInvokeMetadata, 1, []byte{10, 6, 10, 1, 'k', 18, 1, 'v'}))
	f.Fuzz(func(t *testing.T, data []byte) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		caller, conn := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, caller) }()
		go func() { _, _ = caller.Write(data) }()
		_ = mux.Serve(ctx, conn, anybody{})
	})
}
