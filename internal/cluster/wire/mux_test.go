package wire

import (
	"context"
	"fmt"
	"net"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// poolOf serves a mux, with Hello added, on loopback.
func poolOf[S Session](t *testing.T, mux Mux[S], session S) *Pool {
	Handle(mux, Hello, auth.Anyone, func(_ S, _ context.Context, g Greeting) (Greeting, error) { return g, nil })
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check.OK(t, err)
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serving.Go(func() { _ = mux.Serve(t.Context(), conn, session) })
		}
	})
	pool := &Pool{Dial: func(ctx context.Context) (*Conn, error) {
		return Dial(ctx, listener.Addr().String(), nil, Greeting{Protocol: Protocol})
	}}
	t.Cleanup(func() {
		pool.Close()
		check.OK(t, listener.Close())
		serving.Wait()
	})
	return pool
}

// brittle is a session that panics as one call enters, and that hangs unless each call leaves.
type brittle struct{ sync.Mutex }

func (b *brittle) Enter(call Call) error {
	if b.Lock(); call.Name == "enter" {
		panic("broken")
	}
	return nil
}

func (b *brittle) Leave(Call, error) { b.Unlock() }
func (*brittle) RequestBytes() int   { return MaxMessageBytes }

// unsendable can't be encoded.
type unsendable struct{}

func (unsendable) MarshalCBOR() ([]byte, error) { panic("broken") }

// drpc recovers from no panic.
func TestAPanicInAnyPartOfACallIsItsAnswer(t *testing.T) {
	mux := Mux[*brittle]{}
	methods := []Method[None, unsendable]{"enter", "handle", "encode"}
	for _, m := range methods {
		Handle(mux, m, auth.Anyone, func(*brittle, context.Context, None) (unsendable, error) {
			if m == "handle" {
				panic("broken")
			}
			return unsendable{}, nil
		})
	}
	pool := poolOf(t, mux, new(brittle))
	for _, m := range methods {
		_, err := m.Do(t.Context(), pool, None{})
		check.Is(t, err, nil, "internal error", "broken")
	}
}

func liveBytes() int64 {
	// The second collection empties the pools of buffers.
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAnIdleConnectionKeepsNoLargeMessage(t *testing.T) {
	const large = 16 << 20
	const send, fetch = Method[[]byte, None]("send"), Method[None, []byte]("fetch")
	mux := Mux[*brittle]{}
	Handle(mux, send, auth.Anyone, func(*brittle, context.Context, []byte) (None, error) { return None{}, nil })
	Handle(mux, fetch, auth.Anyone, func(*brittle, context.Context, None) ([]byte, error) { return make([]byte, large), nil })
	for name, call := range map[string]func(*Pool) error{
		"request": func(p *Pool) error { _, err := send.Do(t.Context(), p, make([]byte, large)); return err },
		"reply":   func(p *Pool) error { _, err := fetch.Do(t.Context(), p, None{}); return err },
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
			defer cancel()
			pool, before := poolOf(t, mux, new(brittle)), liveBytes()
			check.OK(t, call(pool))
			for backoff := new(wait.Backoff); liveBytes()-before > large/2; {
				check.OK(t, backoff.Wait(ctx, fmt.Errorf("%d bytes are kept", liveBytes()-before)))
			}
		})
	}
}
