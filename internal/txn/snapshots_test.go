package txn

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestTheGCWatermarkIsTheOldestPinnedSnapshot(t *testing.T) {
	random, s := rand.New(rand.NewPCG(1, 2)), newHarness(t).m.Snapshots
	// There are more pins than shards, so that pins leave from the middle of a shard's list.
	pins, open := make([]pin, 200), map[int][]mvcc.Timestamp{}
	for now := mvcc.Timestamp(1); now < 2000; now++ {
		s.view.advance(layout.View{Snapshot: now})
		switch i := random.IntN(len(pins)); {
		case open[i] == nil:
			pins[i] = pin{home: pins[i].home}
			s.pins.open(&pins[i], &s.view, 0)
			open[i] = []mvcc.Timestamp{now}
		case random.IntN(3) == 0:
			open[i] = []mvcc.Timestamp{open[i][0], pins[i].Snapshot, now}
			pins[i].View = pins[i].keepCurrent(&s.view)
		default:
			pins[i].close()
			pins[i].close()
			delete(open, i)
		}
		var want []mvcc.Timestamp
		for _, snapshots := range open {
			want = append(want, snapshots...)
		}
		slices.Sort(want)
		check.Equal(t, slices.Sorted(slices.Values(s.pins.all())), want)
		watermark, _ := s.Unread()
		check.Equal(t, watermark, append(want, now)[0])
	}
}

func TestAwaitEndsWithTheSnapshotOrTheManager(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, results := newHarness(t).m, make(chan error, 2)
		for _, timestamp := range []mvcc.Timestamp{10, 20} {
			go func() { results <- m.Snapshots.Await(t.Context(), timestamp) }()
		}
		for _, step := range []struct{ heard, snapshot, woken int }{{9, 9, 0}, {10, 10, 1}, {5, 10, 1}} {
			m.Snapshots.view.advance(layout.View{Snapshot: mvcc.Timestamp(step.heard)})
			synctest.Wait()
			check.Equal(t, []int{int(m.Snapshot()), len(results)}, []int{step.snapshot, step.woken})
		}
		check.OK(t, <-results)
		m.Fail(errDisk)
		check.Is(t, <-results, errDisk)
	})
}

func TestALeaseExpiresAndCannotBeRenewedOnceGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newHarness(t).m
		s := m.Session
		check.Equal(t, s.Leased(), true)
		_, err := m.Layouts.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) { return l.AsCluster(), nil })
		check.OK(t, err)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		check.Is(t, s.AwaitLease(ctx), context.DeadlineExceeded, "leader")

		time.AfterFunc(time.Second, func() { s.lease.extend(time.Now().Add(time.Second)) })
		check.OK(t, s.AwaitLease(t.Context()))
		// A late answer to an earlier heartbeat does not shorten the lease.
		s.lease.extend(time.Now().Add(time.Millisecond))
		time.Sleep(time.Second - 1)
		check.Equal(t, s.Leased(), true)
		time.Sleep(time.Nanosecond)
		check.Equal(t, s.Leased(), false)

		s.lease.extend(time.Now().Add(time.Second))
		s.lease.giveUp()
		s.lease.extend(time.Now().Add(time.Second))
		check.Equal(t, s.Leased(), false)
	})
}
