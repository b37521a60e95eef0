package behaviour

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// counting counts the calls of one name from now on.
func (n *network) counting(call string) *atomic.Int64 {
	calls := new(atomic.Int64)
	n.intercept(func(m message) fate {
		if m.call == call && !m.reply {
			calls.Add(1)
		}
		return delivered
	})
	return calls
}

func TestAShortClusterWorksSaysSoAndFillsUp(t *testing.T) {
	simulate(t, 1, 3, func(f *fleet) {
		first := f.machines[0]
		b := f.openBook(first, first)
		for nodes := 1; nodes < 3; nodes++ {
			b.mustEnter(f.deployment, 2)
			b.verifyCopies(f.deployment, nodes)
			report := f.health()
			check.Equal(f, []int{report.Replicas, report.Short, report.Offline}, []int{3, 2, 0})
			f.boot(f.addMachine())
		}
		f.awaitWhole()
		b.mustEnter(f.deployment, 2)
		b.verifyCopies(f.deployment, 3)

		f.kill(f.machines[:2]...)
		b.verify(f.on(f.machines[2]))
	})
}

func TestAReplicaTakesOverAndTheMissingCopyIsRebuilt(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		victim := f.machines[1]
		b := f.openBook(victim, f.machines[2])
		before := f.partitions("book")[0]
		defer b.keepEntering(f.deployment, 200*time.Millisecond)()
		f.kill(victim)
		f.awaitDown(victim)
		check.Equal(f, f.partitions("book")[0].Replicas, before.Replicas[1:])
		check.Equal(f, f.health().Short > 0, true)

		f.eventually("the rebuild", func() bool { return f.health().Short == 0 })
		f.eventually("the old copies to be given up", func() bool { return f.health().Nodes[1].Replicas == 0 })
		f.boot(victim)
		f.awaitWhole()
		check.Equal(f, slices.Contains(f.partitions("book")[0].Replicas, victim.address), false)
		b.verifyCopies(f.deployment, 2)
	})
}

func TestAReturningNodeCatchesUpFromTheLogs(t *testing.T) {
	simulate(t, 2, 2, func(f *fleet) {
		survivor, victim := f.machines[0], f.machines[1]
		b := f.openBook(victim, survivor)
		copied := f.counting("peer/Deliver")
		f.kill(victim)
		b.mustEnter(f.deployment, 20)
		// This would cut the logs, if no copy were away.
		check.OK(f, f.Compact(f.ctx))
		b.mustEnter(f.deployment, 2)
		f.boot(victim)
		f.awaitWhole()
		check.Equal(f, copied.Load(), 0)

		// Once the cluster says that it is whole, it needs nothing that the survivor has logged alone.
		f.kill(survivor)
		b.verify(f.on(victim))
	})
}

func TestANodeIsRecoveringWhileALogFromItsAbsenceIsOpen(t *testing.T) {
	simulate(t, 2, 3, func(f *fleet) {
		f.create("t", 1)
		// The leader closes a log only once its writer reports that it has gone on to another.
		f.intercept(func(m message) fate {
			if m.caller == f.machines[1].host && m.call == "hub/Exchange" {
				return held
			}
			return delivered
		})
		meanwhile := make(chan kivi.NodesReport, 1)
		time.AfterFunc(f.usual.Lease/2, func() {
			report, _ := f.Nodes(f.ctx)
			f.heal()
			meanwhile <- report
		})
		f.boot(f.addMachine())
		check.Equal(f, (<-meanwhile).Nodes[2].State, "recovering")
		f.awaitWhole()
	})
}

func TestWithOneReplicaOnlyADeadNodesPartitionsAreUnavailable(t *testing.T) {
	simulate(t, 3, 1, func(f *fleet) {
		victim := f.machines[1]
		b := f.openBook(f.machines[2], victim)
		// It dies with a commit that is logged, and that it has not applied. That must hold nobody up.
		f.intercept(func(m message) fate {
			if m.callee == victim.host && m.call == "peer/Apply" {
				f.kill(victim)
			}
			return delivered
		})
		check.OK(f, b.enter(f.deployment))
		f.awaitDown(victim)
		f.heal()
		for range 2 {
			check.Equal(f, f.query("SELECT n FROM book WHERE id = -4"), ints(1, 4))
			f.put("book", 1, 1)
			_, err := f.tryQuery("SELECT count(*) FROM book")
			check.Is(f, err, kivi.ErrUnavailable, victim.address)
			check.Is(f, b.enter(f.deployment), kivi.ErrUnavailable, victim.address)
			check.Equal(f, f.health().Offline, 1)
			check.OK(f, f.Compact(f.ctx))
			time.Sleep(f.usual.ReplaceAfter)
		}
		f.boot(victim)
		f.awaitWhole()
		check.Equal(f, f.partitions("book")[1].Node, victim.address)
		b.mustEnter(f.deployment, 1)
		b.verify(f.deployment)
	})
}

func TestAWholeClusterRestartsInAnyOrder(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		b := f.openBook(f.machines[1], f.machines[2])
		for round := range 6 {
			order := slices.Concat(f.machines[round%3:], f.machines[:round%3])
			if round < 3 {
				f.kill(order...)
			} else {
				for _, m := range order {
					f.shutDown(m)
				}
			}
			for _, m := range order {
				f.boot(m)
			}
			d := f.on(order[0])
			d.awaitWhole()
			b.verifyCopies(d, 2)
			for _, m := range order {
				b.mustEnter(f.on(m), 1)
			}
		}
	})
}

func TestTheBackupOfAClusterRestoresOntoAnyNumberOfNodes(t *testing.T) {
	var b *book
	dir := t.TempDir()
	simulate(t, 3, 2, func(f *fleet) {
		b = f.openBook(f.machines[1], f.machines[2])
		f.kill(f.machines[1])
		b.mustEnter(f.deployment, 2)
		operator, _ := f.connect(f.machines[2])
		operator.backup(dir)
	})
	for _, size := range []struct{ nodes, replicas int }{{1, 1}, {2, 2}, {4, 3}} {
		simulate(t, 0, size.replicas, func(f *fleet) {
			first := f.addMachine()
			options := store.DefaultOptions(first.dir)
			options.FS = first.disk
			check.OK(f, store.FromBackup(f.ctx, dir, options))
			for f.boot(first); len(f.machines) < size.nodes; {
				f.boot(f.addMachine())
			}
			f.awaitWhole()
			check.Equal(f, len(f.health().Nodes), size.nodes)
			b.verifyCopies(f.on(f.machines[size.nodes-1]), size.replicas)
			_, err := f.Check(f.ctx)
			check.OK(f, err)
		})
	}
}

func TestAfterACleanStopAnyTwoNodesOfThreeGoOn(t *testing.T) {
	for _, order := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}} {
		simulate(t, 3, 2, func(f *fleet) {
			b := f.openBook(f.machines[1], f.machines[2])
			for _, m := range f.machines {
				b.mustEnter(f.on(m), 1)
			}
			time.Sleep(2 * time.Second)
			for _, i := range order {
				f.shutDown(f.machines[i])
				time.Sleep(f.usual.Lease / 2)
			}
			first, second := f.machines[order[0]], f.machines[order[1]]
			f.boot(first, second)
			b.verify(f.on(first))
		})
	}
}
