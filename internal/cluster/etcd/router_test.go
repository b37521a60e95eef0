package etcd

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// mute is a voter that makes each swap, and then freezes or loses the reply.
type mute struct {
	Voter
	leaseSwaps *atomic.Int64
}

func (m mute) Swap(ctx context.Context, change Change) error {
	_ = m.Voter.Swap(ctx, change)
	<-ctx.Done()
	return ctx.Err()
}

func (m mute) SwapLease(ctx context.Context, old, next []byte) error {
	m.leaseSwaps.Add(1)
	return errors.Join(m.Voter.SwapLease(ctx, old, next), errors.New("the reply is lost"))
}

func TestASwapWhoseReplyIsLost(t *testing.T) {
	c := newTestCluster(t, 1)
	lossy := mute{c.at(1).Member, new(atomic.Int64)}
	r := &Router{Own: lossy, Others: func() []Voter { return []Voter{c.at(1).Member} }}
	check.OK(t, r.Swap(c.ctx, 1, recordsOf(layout.Head{Revision: 2})))
	check.Is(t, r.Swap(c.ctx, 1, recordsOf(layout.Head{Revision: 2})), layout.ErrStale)

	r.Others = func() []Voter { return []Voter{lossy} }
	check.Is(t, r.SwapLease(c.ctx, nil, []byte("a")), errs.ErrUnreachable, "lost")
	check.Equal(t, lossy.leaseSwaps.Load(), 1)
}

// Two nodes count in the head and in the lease while etcd's leader dies. Each number goes to one of them.
func TestSwapsAreMadeOnceThroughAnElection(t *testing.T) {
	c := newTestCluster(t, 3)
	leader := c.runRoundsUntil(1, 2, 3).config.Self
	var won sync.Map
	var writers sync.WaitGroup
	const rounds = 20
	crash := sync.OnceFunc(func() { writers.Go(func() { c.stop(leader) }) })
	for _, id := range []layout.NodeID{leader%3 + 1, (leader+1)%3 + 1} {
		writers.Go(func() {
			for r, made := c.router(id), 0; made < rounds && c.ctx.Err() == nil; {
				name, err := countOn(c.ctx, r, made%2 == 0)
				if err != nil {
					if !errors.Is(err, layout.ErrStale) && !errors.Is(err, errs.ErrUnreachable) {
						t.Error(err)
					}
					continue
				}
				if _, twice := won.LoadOrStore(name, id); twice {
					t.Errorf("%s was won twice", name)
				}
				if made++; made == rounds/2 {
					crash()
				}
			}
		})
	}
	writers.Wait()
	check.OK(t, c.ctx.Err())
}

func countOn(ctx context.Context, shared layout.Shared, inLease bool) (name string, err error) {
	if inLease {
		old, err := shared.Lease(ctx)
		if err != nil {
			return "", err
		}
		count, _ := strconv.Atoi(string(old))
		return "lease " + string(old), shared.SwapLease(ctx, old, []byte(strconv.Itoa(count+1)))
	}
	_, head, err := loadAll(ctx, shared)
	if err != nil {
		return "", err
	}
	head.Revision++
	return "revision " + strconv.Itoa(int(head.Revision)), shared.Swap(ctx, head.Revision-1, recordsOf(head))
}

func TestAHandoverReplacesWhatAnEarlierOneLeft(t *testing.T) {
	ctx, catalog, shared := t.Context(), new(memmeta.Store), new(memmeta.Store)
	check.OK(t, shared.Swap(ctx, 0, append(recordsOf(layout.Head{Revision: 7}), layout.Record{Key: "dropped", Value: []byte("x")})))
	h := NewHandover(catalog, false, shared, func(context.Context) error { return nil })
	kept := layout.Record{Key: "kept", Value: []byte("y")}
	check.OK(t, h.Swap(ctx, 0, append(recordsOf(layout.Head{Revision: 1}), kept)))
	check.Is(t, h.SwapLease(ctx, nil, []byte("a")), errStandalone)

	clustered := recordsOf(layout.Head{Revision: 2, Clustered: true})
	check.OK(t, shared.SwapLease(ctx, nil, []byte("a")))
	check.Is(t, h.Swap(ctx, 1, clustered), errInUse)
	check.OK(t, shared.SwapLease(ctx, []byte("a"), nil))
	check.OK(t, h.Swap(ctx, 1, clustered))
	check.OK(t, h.Swap(ctx, 2, recordsOf(layout.Head{Revision: 3, Clustered: true})))

	records, _, err := loadAll(ctx, shared)
	check.OK(t, err)
	slices.SortFunc(records, func(a, b layout.Record) int { return strings.Compare(a.Key, b.Key) })
	check.Equal(t, records, append(recordsOf(layout.Head{Revision: 3, Clustered: true}), kept))
	_, head, err := loadAll(ctx, catalog)
	check.OK(t, err)
	check.Equal(t, head.Revision, 2)
}
