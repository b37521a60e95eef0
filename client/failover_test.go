package client

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// eager pings often, and never takes a slow test machine for a silent node.
var eager = timing{pingInterval: time.Millisecond, pingTimeout: time.Minute, retryTimeout: time.Minute}

// pair is two nodes of a cluster. A call on the first waits for release, and one on the second returns at once.
type pair struct {
	*testing.T
	*remote
	ctx           context.Context
	first, second *mock
	// waiting counts the calls that have reached the first.
	waiting atomic.Int64
	release chan struct{}
}

func newPair(t *testing.T, pace timing) *pair {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	p := &pair{T: t, ctx: ctx, release: make(chan struct{})}
	p.first, p.second = serveMock(t, p.mux(1), nil), serveMock(t, p.mux(2), nil)
	p.say(p.first, true)
	p.say(p.second, true)
	p.remote = connected(t, pace, p.first.address)
	return p
}

// mux gives the node's number as the result of each call.
func (p *pair) mux(number int64) wire.Mux[*mockSession] {
	wait := func(ctx context.Context) {
		if number == 1 {
			p.waiting.Add(1)
			select {
			case <-p.release:
			case <-ctx.Done():
			}
		}
	}
	mux := wire.Mux[*mockSession]{}
	wire.Handle(mux, wire.Check, auth.Read, func(_ *mockSession, ctx context.Context, _ wire.None) (backend.Checked, error) {
		wait(ctx)
		return backend.Checked{Leaves: number}, nil
	})
	wire.Handle(mux, wire.DropTable, auth.Read, func(_ *mockSession, ctx context.Context, _ string) (wire.None, error) {
		wait(ctx)
		return wire.None{}, nil
	})
	wire.Handle(mux, wire.Write, auth.Read, func(*mockSession, context.Context, wire.Step) (wire.Outcome, error) { return wire.Outcome{}, nil })
	wire.Handle(mux, wire.Snapshot, auth.Read, func(_ *mockSession, ctx context.Context, step wire.Step) (wire.Outcome, error) {
		if wait(ctx); step.Begin == nil {
			return wire.Outcome{}, nil
		}
		return wire.Outcome{Snapshot: mvcc.Timestamp(number)}, nil
	})
	return mux
}

func (p *pair) say(m *mock, serving bool) {
	m.greeting.Store(&wire.Greeting{Cluster: p.Name(), Members: []string{p.first.address, p.second.address}, Serving: serving})
}

func (p *pair) eventually(done func() bool) {
	for !done() && p.ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
}

// during does something once a call has reached the first node.
func (p *pair) during(act func()) {
	done := make(chan struct{})
	p.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		p.eventually(func() bool { return p.waiting.Load() > 0 })
		act()
	}()
}

// answerer returns the node that completes a call.
func (p *pair) answerer() int64 {
	checked, err := p.Check(p.ctx)
	check.OK(p, err)
	return checked.Leaves
}

func (p *pair) releaseAfterPings() {
	before := p.first.pings.Load()
	p.eventually(func() bool { return p.first.pings.Load() > before+20 })
	close(p.release)
}

func TestASafeCallIsRepeatedOnANodeThatWasLearnt(t *testing.T) {
	p := newPair(t, eager)
	p.during(p.first.kill)
	check.Equal(t, p.answerer(), 2)
}

func TestACommandIsNotRepeated(t *testing.T) {
	p := newPair(t, eager)
	p.during(p.first.kill)
	check.Is(t, p.DropTable(p.ctx, "t"), kivi.ErrUnavailable, "may or may not have run")
	check.OK(t, p.DropTable(p.ctx, "t"))
}

func TestAFirstStepIsRepeatedWithItsBeginning(t *testing.T) {
	p := newPair(t, eager)
	p.during(p.first.kill)
	tx, err := p.Begin(p.ctx, backend.TxnOptions{Deferred: true})
	check.OK(t, err)
	snapshot, err := tx.Snapshot()
	check.OK(t, err)
	check.Equal(t, snapshot, 2)
}

func TestAFrozenNodeIsLeftDuringACall(t *testing.T) {
	p := newPair(t, defaultTiming)
	tx, err := p.Begin(p.ctx, backend.TxnOptions{})
	check.OK(t, err)
	p.during(func() { p.first.frozen.Store(true) })
	_, err = tx.Snapshot()
	check.Is(t, err, kivi.ErrConflict, "connection was lost")
	check.Equal(t, p.answerer(), 2)
}

func TestAFrozenNodeIsPassedOverByADial(t *testing.T) {
	p := newPair(t, eager)
	p.first.frozen.Store(true)
	p.remote = connected(t, eager, p.first.address, p.second.address)
	check.Equal(t, p.answerer(), 2)
}

func TestALongCallOnAWorkingNodeIsNotCut(t *testing.T) {
	p := newPair(t, eager)
	p.during(p.releaseAfterPings)
	check.Equal(t, p.answerer(), 1)
	check.Equal(t, p.second.pings.Load(), 0)
}

func TestANodeThatDoesNotServeIsKeptWhileNoOtherDoes(t *testing.T) {
	p := newPair(t, eager)
	p.say(p.first, false)
	p.say(p.second, false)
	p.during(p.releaseAfterPings)
	check.Equal(t, p.answerer(), 1)
	check.Equal(t, p.waiting.Load(), 1)
}

func TestANodeThatDoesNotServeIsLeftForOneThatDoes(t *testing.T) {
	p := newPair(t, eager)
	p.during(func() { p.say(p.first, false) })
	check.Equal(t, p.answerer(), 2)
	p.say(p.first, true)
	check.Equal(t, p.answerer(), 2)
}

func TestANodeThatJoinsLaterIsLearnt(t *testing.T) {
	p := newPair(t, eager)
	p.first.greeting.Store(&wire.Greeting{Cluster: t.Name(), Serving: true})
	p.during(func() {
		p.say(p.first, true)
		before := p.first.pings.Load()
		p.eventually(func() bool { return p.first.pings.Load() > before+2 })
		p.first.kill()
	})
	check.Equal(t, p.answerer(), 2)
}

func TestAnotherClusterIsNeverUsed(t *testing.T) {
	p := newPair(t, timing{pingInterval: time.Millisecond, pingTimeout: time.Minute, retryTimeout: 50 * time.Millisecond})
	p.second.greeting.Store(&wire.Greeting{Cluster: "other", Serving: true})
	p.during(p.first.kill)
	_, err := p.Check(p.ctx)
	check.Is(t, err, kivi.ErrUnavailable)
	check.Is(t, p.CreateTable(p.ctx, &schema.Table{}), kivi.ErrUnavailable, "another cluster")
}
