package behaviour

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const balancePace = 200 * time.Millisecond

// balanced is simulate with the balancer at work. Each node says that it keeps one core busy.
func balanced(t *testing.T, nodes int, test func(*fleet)) {
	simulate(t, 0, 1, func(f *fleet) {
		start := time.Now()
		f.tune = func(s *config.Settings) {
			s.NoBalancing, s.BalancePace, s.CPUTime = false, balancePace, func() time.Duration { return time.Since(start) }
		}
		for range nodes {
			f.boot(f.addMachine())
		}
		test(f)
	})
}

// heatUp reads the rows of "t" in a range so many times a second, until stop has returned.
func (d *deployment) heatUp(from, to, rate int) (stop func()) {
	const batch = 20
	ctx, cancel := context.WithCancel(d.ctx)
	var reader sync.WaitGroup
	reader.Go(func() {
		for dice := rand.New(rand.NewPCG(1, 2)); ctx.Err() == nil; time.Sleep(batch * time.Second / time.Duration(rate)) {
			err := d.View(d.ctx, func(tx *kivi.Txn) (err error) {
				for i := 0; i < batch && err == nil; i++ {
					_, err = tx.Get("t", from+dice.IntN(to-from))
				}
				return err
			})
			if err != nil {
				d.Error(err)
				return
			}
		}
	})
	return func() {
		cancel()
		reader.Wait()
	}
}

func (d *deployment) balancer() kivi.BalancerReport {
	d.Helper()
	report, err := d.Balancer(d.ctx)
	check.OK(d, err)
	return report
}

// awaitRest returns the balancer's actions once there has been no new one for a while.
func (d *deployment) awaitRest(calm time.Duration) []kivi.BalancerAction {
	d.Helper()
	for count := -1; ; time.Sleep(calm) {
		recent := d.balancer().Recent
		if len(recent) == count {
			return recent
		}
		count = len(recent)
	}
}

func TestAHotRangeIsSpreadOverNewNodesUntilTheMovesStop(t *testing.T) {
	balanced(t, 1, func(f *fleet) {
		f.create("t", 2000)
		defer f.heatUp(1500, 1900, 3000)()
		f.boot(f.addMachine())
		f.boot(f.addMachine())
		for _, a := range f.awaitRest(25 * balancePace) {
			check.Equal(f, a.Failure, "")
			check.Equal(f, strings.Contains(a.Why, "times the mean load of CPU"), true)
		}
		for _, n := range f.health().Nodes {
			if n.Load > 1250 {
				f.Errorf("node %d has %.0f of the 3,000 reads a second", n.ID, n.Load)
			}
		}
		for _, p := range f.partitions("t")[1:] {
			if cut := p.From[0].(int64); cut <= 1500 || cut >= 1900 {
				f.Errorf("the table was cut at %d, outside its hot range", cut)
			}
		}
	})
}

func TestAPausedBalancerOnlyPlans(t *testing.T) {
	balanced(t, 2, func(f *fleet) {
		user, _ := f.connect(f.machines[1])
		check.OK(f, user.PauseBalancer(f.ctx, true))
		f.create("t", 100)
		defer f.heatUp(0, 100, 1000)()
		time.Sleep(15 * balancePace)
		report := user.balancer()
		check.Equal(f, []any{report.Paused, len(report.Plan), len(report.Recent), len(f.partitions("t"))}, []any{true, 1, 0, 1})
		check.Equal(f, report.Plan[0].What, `split partition 1 of "t" at the middle of its load`)
		check.OK(f, user.PauseBalancer(f.ctx, false))
		f.eventually("the plan", func() bool { return len(user.balancer().Recent) > 0 })
		check.Equal(f, user.balancer().Recent[0].What, report.Plan[0].What)
	})
}

func TestWhatWasPlacedByHandStaysForTenMinutes(t *testing.T) {
	balanced(t, 1, func(f *fleet) {
		f.create("t", 100)
		check.OK(f, f.Split(f.ctx, f.partitions("t")[0].ID))
		merges := func(skew time.Duration) bool {
			f.shutDown(f.machines[0])
			f.machines[0].skew.Store(int64(skew))
			f.DB = nil
			f.boot(f.machines[0])
			time.Sleep(150 * balancePace)
			return len(f.partitions("t")) == 1
		}
		check.Equal(f, merges(8*time.Minute), false)
		check.Equal(f, merges(9*time.Minute+30*time.Second), true)
		check.Equal(f, f.query("SELECT count(*) FROM t"), ints(1, 100))
	})
}

func TestAUsersCallGoesBeforeTheBalancersMove(t *testing.T) {
	balanced(t, 2, func(f *fleet) {
		f.create("t", 100)
		parts := 0
		f.intercept(func(m message) fate {
			// The destination answers that it is ready, and then the move hangs.
			if !m.reply && strings.HasSuffix(m.call, "/Deliver") {
				if parts++; parts == 2 {
					return held
				}
			}
			return delivered
		})
		defer f.heatUp(0, 100, 1000)()
		var moving kivi.PartitionID
		f.eventually("a move", func() bool {
			for _, p := range f.layout().Tables()[0].Partitions {
				if p.Destination != 0 {
					moving = kivi.PartitionID(p.ID)
				}
			}
			return moving != 0
		})
		check.OK(f, f.Split(f.ctx, moving))
		recent := f.awaitRest(10 * balancePace)
		check.Equal(f, slices.ContainsFunc(recent, func(a kivi.BalancerAction) bool { return strings.Contains(a.Failure, "a user has placed") }), true)
		i := slices.IndexFunc(f.partitions("t"), func(p kivi.Partition) bool { return p.ID == moving })
		for _, half := range f.partitions("t")[i : i+2] {
			check.Equal(f, half.Node, f.machines[0].address)
		}
	})
}

func TestTheClientsOfABusyNodeMoveBetweenTransactions(t *testing.T) {
	balanced(t, 2, func(f *fleet) {
		f.create("t", 100)
		check.OK(f, f.Move(f.ctx, f.partitions("t")[0].ID, f.machines[0].address))
		var open []*kivi.Txn
		for i := range 4 {
			user, _ := f.connect(f.machines[0])
			defer user.heatUp(0, 100, 300)()
			open = append(open, user.begin())
			check.OK(f, open[i].Put("t", 100+i, i))
		}
		f.eventually("two clients to move", func() bool { return f.health().Nodes[1].Clients == 2 })
		for _, tx := range open {
			check.OK(f, tx.Commit())
		}
		f.eventually("those to let go", func() bool { return f.health().Nodes[0].Clients == 2 })
	})
}

func TestAnEmbeddedStoreSaysThatItHasNoBalancer(t *testing.T) {
	d := deploy(t, embedded, standard)
	_, err := d.Balancer(d.ctx)
	for _, err := range []error{err, d.PauseBalancer(d.ctx, true), d.Drain(d.ctx, "a:1")} {
		check.Is(t, err, errors.ErrUnsupported, "embedded")
	}
}
