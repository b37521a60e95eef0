package behaviour

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestFromOneNodeToThreeAndBackNoTransactionFails(t *testing.T) {
	for replicas := 1; replicas <= 2; replicas++ {
		t.Run(fmt.Sprint(replicas, " replicas"), func(t *testing.T) {
			simulate(t, 1, replicas, func(f *fleet) {
				first := f.machines[0]
				b := f.openBook(first, first)
				f.boot(f.addMachine())
				f.awaitBuckets()
				before := len(b.outcomes)
				var stops []func()
				for _, m := range f.machines {
					user, _ := f.connect(m)
					stops = append(stops, b.keepEntering(user, 20*time.Millisecond))
				}
				f.boot(f.addMachine())
				for i, p := range f.partitions("book") {
					check.OK(f, f.Move(f.ctx, p.ID, f.machines[1+i].address))
				}
				for _, m := range f.except(first) {
					// The node that is asked is the one that goes.
					check.OK(f, m.node.DB().Drain(f.ctx, m.address))
					f.kill(m)
					check.Equal(f, f.health().Nodes[slices.Index(f.machines, m)].State, "drained")
					time.Sleep(time.Second)
				}
				for _, stop := range stops {
					stop()
				}
				check.OK(f, errors.Join(b.outcomes[before:]...))
				f.kill(first)
				f.DB = nil
				f.boot(first)
				b.verify(f.deployment)
			})
		})
	}
}

func TestADrainedLeaderHandsOverAndCanComeBack(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		old := f.leader()
		b := f.openBook(old, f.machines[1])
		user, _ := f.connect(old)
		stop := b.keepEntering(user, 20*time.Millisecond)
		check.OK(f, user.Drain(f.ctx, old.address))
		check.OK(f, user.Drain(f.ctx, old.address))
		stop()
		check.Equal(f, f.leader() != old, true)
		check.Equal(f, user.health().Short, 0)
		check.Is(f, f.View(f.ctx, func(*kivi.Txn) error { return nil }), kivi.ErrClosed, "drained")
		check.Is(f, user.Move(f.ctx, user.partitions("book")[0].ID, old.address), errors.ErrUnsupported, "drained")
		late, _ := f.connect(old)
		b.mustEnter(late, 1)

		f.kill(old)
		b.verifyCopies(user, 2)
		f.boot(old)
		user.awaitWhole()
		check.OK(f, user.Move(f.ctx, user.partitions("book")[0].ID, old.address))
		b.verify(f.on(old))
	})
}

func TestADrainRemovesADeadNodeUnlessItHasAnOnlyCopy(t *testing.T) {
	for replicas := 1; replicas <= 2; replicas++ {
		simulate(t, 3, replicas, func(f *fleet) {
			dead := f.machines[2]
			b := f.openBook(f.machines[0], dead)
			f.kill(dead)
			f.awaitDown(dead)
			if err := f.Drain(f.ctx, dead.address); replicas == 1 {
				check.Is(f, err, kivi.ErrUnavailable, "book")
			} else {
				check.OK(f, err)
				b.verifyCopies(f.deployment, 2)
			}
		})
	}
}

func TestADrainWaitsForAnOpenTransactionAndCanBeCalledOff(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		second := f.machines[1]
		f.create("t", 10)
		user, _ := f.connect(second)
		tx := user.begin()
		check.OK(f, tx.Put("t", 1, -1))
		ctx, cancel := context.WithTimeout(f.ctx, 5*time.Second)
		defer cancel()
		check.Is(f, f.Drain(ctx, second.address), context.DeadlineExceeded)
		check.OK(f, tx.Commit())
		f.awaitWhole()

		check.Is(f, f.Drain(f.ctx, "nowhere:1"), kivi.ErrNotFound, second.address)
		check.OK(f, f.Drain(f.ctx, second.address))
		check.Is(f, f.Drain(f.ctx, f.machines[0].address), errors.ErrUnsupported, "no other")
	})
}

func TestADrainDoesNotWaitOutTheLeaseOfANodeWhoseFarewellIsLost(t *testing.T) {
	simulate(t, 0, 1, func(f *fleet) {
		f.tune = func(s *config.Settings) { s.Lease = time.Hour }
		f.boot(f.addMachine())
		f.boot(f.addMachine())
		var farewells atomic.Int64
		f.intercept(func(m message) fate {
			if m.call == "hub/Leave" && !m.reply && farewells.Add(1) == 1 {
				return lost
			}
			return delivered
		})
		check.OK(f, f.Drain(f.ctx, f.machines[1].address))
		check.Equal(f, farewells.Load(), 2)
	})
}
