package sim

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 2, "how many seeds to run at each size")
	onlyNodes = flag.Int("nodes", 0, "run only a cluster of this size")
	tracing   = flag.Bool("trace", false, "with -v, print every call and every answer")
)

const mostExtraSeeds = 50

var (
	storm     = weather{lost: 0.004, late: 0.02, repeated: 0.02}
	contended = workload{clientsPerNode: 3, rowsPerTable: 6, think: 60 * time.Millisecond, eager: 0.3, strict: 0.2}
)

// A mishap strikes a node, and lasts until the next repair.
var mishaps = []func(w *world, victim *process, luck hash){
	(*world).crash,
	func(w *world, _ *process, luck hash) { w.crash(w.processes[w.head.CurrentLeader()], luck) },
	(*world).isolate,
	func(w *world, _ *process, luck hash) { w.isolate(w.processes[w.head.CurrentLeader()], luck) },
	func(w *world, victim *process, luck hash) {
		w.seen.cuts++
		w.cut(victim.id, layout.NodeID(luck.below(len(w.processes))))
	},
	func(w *world, _ *process, luck hash) {
		for _, p := range w.nodes() {
			w.crash(p, luck)
		}
	},
}

func (w *world) crash(p *process, _ hash) {
	if !p.dead {
		w.seen.crashes++
		w.kill(p)
		w.orphan(p.id)
	}
}

// isolate cuts a node off from all others and from the metadata. Its clients go on.
func (w *world) isolate(p *process, _ hash) {
	w.seen.cuts++
	for id := range layout.NodeID(len(w.processes)) {
		w.cut(p.id, id)
	}
}

func (w *world) repair() {
	clear(w.cuts)
	for _, p := range w.nodes() {
		if p.dead {
			w.start(p.id)
			w.processes[p.id].startClients(contended)
		}
	}
}

// strike waits for some step of a commit, and lets a mishap hit either end at about that moment.
func (w *world) strike(luck hash) {
	steps := []*method{grantCall, commitCall, appendCall, appendCall, applyCall, finishCall}
	step, victim := steps[luck.with(1).below(len(steps))], w.nodes()[luck.with(2).below(len(w.nodes()))]
	w.trap = func(c *call) {
		if c.method == step {
			if w.trap, victim = nil, c.from; luck.with(3).chance(0.3) {
				victim = w.processes[c.to]
			}
		}
	}
	w.runUntil(time.Second, func() bool { return w.trap == nil })
	w.trap = nil
	w.runFor(time.Duration(luck.with(4).below(int(2 * hopTime))))
	mishaps[luck.with(5).below(len(mishaps))](w, victim, luck.with(6))
}

// endure runs a cluster through bad weather and some mishaps, of which one may come before the last is repaired.
func endure(t *testing.T, seed uint64, nodes int) (digest hash, seen coverage) {
	simulate(t, seed, nodes, func(w *world) {
		w.weather = storm
		for _, p := range w.nodes() {
			p.startClients(contended)
		}
		for round := range uint64(4) {
			luck := w.seed.withText("round").with(round)
			w.runFor(luck.withText("calm").about(time.Second))
			w.strike(luck)
			// Half of them outlast a lease.
			if w.runFor(time.Duration(luck.withText("length").below(int(3 * timing.Lease)))); luck.withText("repair").chance(0.8) {
				w.repair()
			}
		}
		w.repair()
		w.weather = weather{}
		w.writeEveryRow()
		w.verify()
		w.seen.elections = int(w.head.Term) - 1
		digest, seen = w.digest, w.seen
	})
	return digest, seen
}

// writeEveryRow shows that each node commits again, and that no key has stayed claimed.
func (w *world) writeEveryRow() {
	left := len(w.nodes())
	for _, p := range w.nodes() {
		c := &client{process: p, step: p.name.withText("last")}
		go func() {
			for id := 0; id < contended.rowsPerTable && c.rest(breakTime, c.draw()); {
				if c.transact(cell{schema.TableID(p.id), int64(id)}) {
					id++
				}
			}
			c.turn()
			left--
		}()
	}
	w.await("every row to be written again", func() bool { return left == 0 })
}

func eachRun(t *testing.T, sizes []int, run func(t *testing.T, seed uint64, nodes int)) {
	if *onlyNodes > 0 {
		sizes = []int{*onlyNodes}
	}
	for _, nodes := range sizes {
		for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
			t.Run(fmt.Sprintf("nodes=%d,seed=%d", nodes, seed), func(t *testing.T) { run(t, seed, nodes) })
		}
	}
}

func TestFaultsBreakNoPromise(t *testing.T) {
	var sum coverage
	eachRun(t, []int{1, 2, 3, 5}, func(t *testing.T, seed uint64, nodes int) {
		_, seen := endure(t, seed, nodes)
		sum.add(seen)
	})
	// Any change to the protocol deals the luck anew, so the rarest cases may need a few more seeds.
	for extra := uint64(0); *onlyNodes == 0 && !t.Failed() && !sum.complete(); extra++ {
		if extra == mostExtraSeeds {
			t.Fatalf("the runs have left something untried: %+v", sum)
		}
		_, seen := endure(t, *firstSeed+*seeds+extra, 3)
		sum.add(seen)
	}
	t.Logf("%+v", sum)
}

func TestASeedReplaysItsRun(t *testing.T) {
	digests := map[hash]bool{}
	eachRun(t, []int{3}, func(t *testing.T, seed uint64, nodes int) {
		first, _ := endure(t, seed, nodes)
		second, _ := endure(t, seed, nodes)
		check.Equal(t, second, first)
		check.Equal(t, digests[first], false)
		digests[first] = true
	})
}
