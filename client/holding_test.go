package client

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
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
	s, mux := &snapshots{seen: make(chan int64, 1), ending: ending}, wire.Mux[*mockSession]{}
	wire.Handle(mux, wire.Write, auth.Read, func(m *mockSession, _ context.Context, _ wire.Step) (wire.Outcome, error) {
		if !m.begun {
			s.open.Add(1)
		}
		m.begun = true
		return wire.Outcome{}, nil
	})
	wire.Handle(mux, wire.Rollback, auth.Read, func(m *mockSession, ctx context.Context, _ wire.None) (wire.None, error) {
		if s.ending(ctx); m.begun {
			s.open.Add(-1)
		}
		m.begun = false
		return wire.None{}, nil
	})
	wire.Handle(mux, wire.Compact, auth.Read, func(*mockSession, context.Context, wire.None) (wire.None, error) {
		s.seen <- s.open.Load()
		return wire.None{}, nil
	})
	wire.Handle(mux, wire.Check, auth.Read, func(m *mockSession, _ context.Context, _ wire.None) (backend.Checked, error) {
		if m.begun {
			t.Error("a call runs on a connection that has a snapshot")
		}
		return backend.Checked{}, nil
	})
	r := connected(t, defaultTiming, serveMock(t, mux, nil).address)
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
