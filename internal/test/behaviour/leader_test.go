package behaviour

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func increment(tx *kivi.Txn) error {
	row, err := tx.Get("t", 0)
	if err != nil {
		return err
	}
	return tx.Put("t", 0, row.Int64(1)+1)
}

func TestAnotherNodeLeadsWhenTheLeaderIsLost(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		b := f.openBook(f.machines[0], f.machines[1])
		user, _ := f.connect(f.leader())
		for range 3 {
			old := f.leader()
			f.kill(old)
			b.mustEnter(user, 2)
			check.Equal(f, f.leader() != old, true)
			b.verify(user)
			f.boot(old)
			user.awaitWhole()
		}
		b.verifyCopies(user, 2)
	})
}

func TestANodeThatIsCutOffNeitherReadsNorCommits(t *testing.T) {
	for i, name := range []string{"the leader", "a follower"} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 3, 2, func(f *fleet) {
				victim, other := f.machines[i], f.on(f.machines[2])
				b := f.openBook(victim, victim)
				f.isolate(victim, true)
				stop := b.keepEntering(f.on(victim), time.Second)
				defer stop()
				defer f.isolate(victim, false)
				other.strictly(func(tx *kivi.Txn) error { return tx.Put("book", 1, -1) })

				stale := f.on(victim)
				var cancel context.CancelFunc
				stale.ctx, cancel = context.WithTimeout(f.ctx, f.usual.Lease)
				defer cancel()
				_, err := stale.tryQuery("SELECT n FROM book WHERE id = 1")
				check.Is(f, err, context.DeadlineExceeded)

				f.isolate(victim, false)
				check.Equal(f, f.on(victim).query("SELECT n FROM book WHERE id = 1"), ints(1, -1))
				stop()
				check.Is(f, b.outcomes[3], kivi.ErrConflict)
				other.put("book", 1, 1)
				other.awaitWhole()
				b.verifyCopies(other, 2)
			})
		})
	}
}

func TestCloseHandsOverTheRolesWithinABeatOrTwo(t *testing.T) {
	for i, name := range []string{"the leader", "a follower"} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 3, 2, func(f *fleet) {
				leaving, other := f.machines[i], f.on(f.machines[2])
				b := f.openBook(leaving, leaving)
				b.mustEnter(f.on(leaving), 1)
				start := time.Now()
				f.shutDown(leaving)
				b.mustEnter(other, 1)
				if waited := time.Since(start); waited > f.usual.Lease/2 {
					f.Fatalf("commits paused for %v of simulated time, as if a lease had to end", waited)
				}
				left := other.health().Nodes[i]
				check.Equal(f, left, kivi.Node{ID: i + 1, Address: leaving.address, State: "down", Replicas: left.Replicas})
				check.Equal(f, f.layout().Buckets.Counts()[f.layout().Nodes[i].ID], 0)
				b.verify(other)
			})
		})
	}
}

func TestNoClockPutsACommitBelowWhatItHasRead(t *testing.T) {
	simulate(t, 0, 2, func(f *fleet) {
		for _, skew := range []time.Duration{time.Hour, 0, -time.Hour} {
			m := f.addMachine()
			m.skew.Store(int64(skew))
			f.boot(m)
		}
		f.create("t", 1)
		count := int64(0)
		for _, next := range f.machines {
			for _, m := range f.machines {
				f.on(m).update(increment)
				count++
			}
			old := f.leader()
			f.kill(old)
			survivor := f.on(f.except(old)[0])
			survivor.update(increment)
			count++
			check.Equal(f, survivor.query("SELECT n FROM t"), ints(1, count))
			next.skew.Add(-int64(time.Hour))
			f.boot(old)
			survivor.awaitWhole()
		}
	})
}

func TestAReadWaitsForAnOnlyCopyThatStillAnswers(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		slow := f.machines[1]
		b := f.openBook(slow, slow)
		f.intercept(func(m message) fate {
			if m.caller == slow.host && strings.HasPrefix(m.call, "hub/") {
				return lost
			}
			return delivered
		})
		f.awaitDown(slow)
		time.AfterFunc(2*f.usual.Lease, f.heal)
		b.compare(f.deployment)
	})
}
