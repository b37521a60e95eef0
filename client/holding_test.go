package client

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/check"
	"github.com/kivi-engine/kivi/internal/wire"
)

// snapshots is a server that only counts the open transactions.
type snapshots struct {
	open atomic.Int64
	// seen has that count at each Compact.
	seen chan int64
	// ending is called as a rollback arrives.
	ending func(context.Context)
}

func serveSnapshots(t *testing.T, ending func(context.Context)) (*snapshots, *remote) {
	s, mux := &snapshots{seen: make(chan int64, 1), ending: ending}, wire.Mux[*bool]{}
	wire.Handle(mux, wire.Write, func(begun *bool, _ context.Context, _ wire.Step) (wire.Outcome, error) {
		if !*begun {
			s.open.Add(1)
		}
		*begun = true
		return wire.Outcome{}, nil
	})
	wire.Handle(mux, wire.Rollback, func(begun *bool, ctx context.Context, _ wire.None) (wire.None, error) {
		if s.ending(ctx); *begun {
			s.open.Add(-1)
		}
		*begun = false
		return wire.None{}, nil
	})
	wire.Handle(mux, wire.Compact, func(*bool, context.Context, wire.None) (wire.None, error) {
		s.seen <- s.open.Load()
		return wire.None{}, nil
	})
	wire.Handle(mux, wire.Check, func(begun *bool, _ context.Context, _ wire.None) (backend.Checked, error) {
		if *begun {
			t.Error("a call runs on a connection that has a snapshot")
		}
		return backend.Checked{}, nil
	})
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check.OK(t, err)
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serving.Go(func() { mux.Serve(t.Context(), conn, new(bool)) })
		}
	})
	r := &remote{pool: wire.Pool{
		Addresses: func() []string { return []string{listener.Addr().String()} },
		Greet:     func(context.Context, *wire.Conn) error { return nil },
	}}
	t.Cleanup(func() {
		r.pool.Close()
		check.OK(t, listener.Close())
		serving.Wait()
	})
	return s, r
}

func view(t *testing.T, r *remote) {
	tx, err := r.Begin(t.Context(), backend.TxnOptions{ReadOnly: true})
	check.OK(t, err)
	tx.Rollback()
}

func TestAFinishedViewEndsByItself(t *testing.T) {
	ended := make(chan struct{})
	_, r := serveSnapshots(t, func(context.Context) { close(ended) })
	view(t, r)
	select {
	case <-ended:
	case <-time.After(time.Minute):
		t.Fatal("the server still has its snapshot")
	}
}

func TestAFinishedViewDoesNotLastThroughACallOnItsConnection(t *testing.T) {
	_, r := serveSnapshots(t, func(context.Context) {})
	view(t, r)
	_, err := r.Check(t.Context())
	check.OK(t, err)
}

func TestCompactWaitsForAViewThatIsBeingEnded(t *testing.T) {
	ending := make(chan struct{})
	s, r := serveSnapshots(t, func(context.Context) {
		close(ending)
		time.Sleep(50 * time.Millisecond)
	})
	view(t, r)
	<-ending
	check.OK(t, r.Compact(t.Context()))
	check.Equal(t, <-s.seen, 0)
}

func TestTheContextOfCompactEndsThatWait(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	s, r := serveSnapshots(t, func(connection context.Context) {
		cancel()
		<-connection.Done()
	})
	view(t, r)
	check.Is(t, r.Compact(ctx), context.Canceled)
	check.Equal(t, s.open.Load(), 1)
}
