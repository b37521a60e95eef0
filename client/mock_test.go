package client

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// mock is a server that greets as it is told to, and answers the rest by its mux.
type mock struct {
	address  string
	greeting atomic.Pointer[wire.Greeting]
	// pings counts the greetings.
	pings atomic.Int64
	// frozen keeps every call from being answered.
	frozen atomic.Bool
	kill   func()
}

type mockSession struct {
	*mock
	begun bool
	// gone ends when the server is killed.
	gone context.Context
}

func (s *mockSession) Enter(wire.Call) error {
	if s.frozen.Load() {
		<-s.gone.Done()
	}
	return nil
}

func (*mockSession) Leave(wire.Call, error) {}

func (*mockSession) RequestBytes() int { return 1 << 20 }

func serveMock(t *testing.T, mux wire.Mux[*mockSession], greeting *wire.Greeting) *mock {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check.OK(t, err)
	m := &mock{address: listener.Addr().String()}
	if greeting == nil {
		greeting = &wire.Greeting{Cluster: t.Name(), Serving: true}
	}
	m.greeting.Store(greeting)
	wire.Handle(mux, wire.Hello, auth.Anyone, func(s *mockSession, _ context.Context, _ wire.Greeting) (wire.Greeting, error) {
		defer s.pings.Add(1)
		return *s.greeting.Load(), nil
	})
	ctx, cancel := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serving.Go(func() { _ = mux.Serve(ctx, conn, &mockSession{mock: m, gone: ctx}) })
		}
	})
	m.kill = func() {
		_ = listener.Close()
		cancel()
		serving.Wait()
	}
	t.Cleanup(m.kill)
	return m
}

func connected(t *testing.T, pace timing, seeds ...string) *remote {
	r := &remote{nodeSelector: newNodeSelector(seeds, Options{}, pace)}
	t.Cleanup(r.disconnect)
	return r
}
