package balancer

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var large = flag.Bool("large", false, "simulate 200 nodes and 100,000 partitions, not a tenth of each")

func kinds(actions []Action) (kinds []Kind) {
	for _, a := range actions {
		kinds = append(kinds, a.Kind)
	}
	return kinds
}

func TestAHotRangeIsSpreadAndThenRests(t *testing.T) {
	for nodes := 2; nodes <= 9; nodes++ {
		for replicas := 1; replicas <= min(nodes, 3); replicas++ {
			w := newWorld(t, nodes, replicas)
			w.noise = 0.05
			w.place(3, 1<<20, []layout.NodeID{1, 2, 3}[:replicas]...)
			w.runUntilStable(300)
			w.mustBeEven(CPU)
			check.Equal(t, len(w.Partitions) <= 6*nodes, true)
		}
	}
}

func TestAShortBurstMovesNothing(t *testing.T) {
	w := newWorld(t, 2, 1)
	w.place(1, 1, 1)
	w.place(1, 1, 2)
	for round := range 30 {
		w.Partitions[0].OwnerLoad[CPU] = []float64{3, 3, 1}[round%3]
		check.Equal(t, kinds(w.round()), nil)
	}
}

func TestWhatCannotBeHelpedIsLeftAlone(t *testing.T) {
	for name, setUp := range map[string]func(*world){
		"one hot key":       func(w *world) { w.place(3, 1, 1).Divisible = false },
		"placed by a user":  func(w *world) { w.place(3, 1<<30, 1).PlacedByUser = true },
		"not measured yet":  func(w *world) { w.place(3, 1<<30, 1).InFlux = true },
		"a trickle":         func(w *world) { w.place(0.04, 1, 1) },
		"a replica is down": func(w *world) { w.place(3, 1, 1, 9) },
		"writes to all":     func(w *world) { w.place(0, 1, 1, 2).CopyLoad[CPU] = 3 },
		"three lumps": func(w *world) {
			for _, id := range []layout.NodeID{1, 1, 2} {
				w.place(1, 1, id).Divisible = false
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 2, 1)
			w.noise = 0.1
			setUp(w)
			check.Equal(t, w.runUntilStable(100), 0)
		})
	}
}

func TestALargerNodeTakesMore(t *testing.T) {
	w := newWorld(t, 2, 1)
	w.Nodes[1].Capacity[CPU] *= 3
	for range 40 {
		w.place(0.1, 1, 1)
	}
	w.runUntilStable(10)
	w.mustBeEven(CPU)
	check.Equal(t, w.done[Move] >= 28 && w.done[Move] <= 32, true)
}

func TestEachResourceIsSpread(t *testing.T) {
	for r := range resources {
		w := newWorld(t, 3, 1)
		for range 12 {
			w.place(0, 0, 1).CopyLoad[r] = 1 << 38
		}
		w.runUntilStable(10)
		w.mustBeEven(r)
	}
}

func TestSpaceIsNotSpreadAtTheCostOfCPU(t *testing.T) {
	w := newWorld(t, 2, 1)
	w.place(1, 1<<20, 2)
	for range 4 {
		w.place(0.25, 40<<20, 1)
	}
	w.runUntilStable(50)
	w.mustBeEven(CPU)
}

func TestALargeIdleTableIsSplitForANewNode(t *testing.T) {
	w := newWorld(t, 2, 1)
	w.place(0, 200<<20, 1)
	w.runUntilStable(10)
	check.Equal(t, w.done, map[Kind]int{SplitByRows: 1, Move: 1})
}

func TestOnlySmallColdNeighboursOfOneTableMerge(t *testing.T) {
	w := newWorld(t, 1, 1)
	for range 9 {
		w.place(0, 1<<20, 1).Cold = true
	}
	w.Partitions[3].Cold, w.Partitions[5].PlacedByUser, w.Partitions[7].Bytes, w.Partitions[8].Table = false, true, 1<<30, 2
	w.runUntilStable(5)
	var left []layout.PartitionID
	for _, p := range w.Partitions {
		left = append(left, p.ID)
	}
	check.Equal(t, left, []layout.PartitionID{1, 4, 5, 6, 7, 8, 9})
}

func TestADrainEmptiesANodeAndKeepsTheCopiesThatItCan(t *testing.T) {
	for nodes := 2; nodes <= 4; nodes++ {
		w := newWorld(t, nodes, 2)
		for i := range 20 {
			w.place(0.1, 1, layout.NodeID(1+i%2), layout.NodeID(2-i%2)).PlacedByUser = true
		}
		w.Nodes[0].Leaving = true
		w.runUntilStable(1)
		for _, p := range w.Partitions {
			check.Equal(t, slices.Contains(p.Copies, 1), false)
			check.Equal(t, len(slices.Compact(slices.Sorted(slices.Values(p.Copies)))), min(2, nodes-1))
		}
	}
}

func TestClientsAreReferredToAnIdleNode(t *testing.T) {
	w := newWorld(t, 3, 1)
	w.Nodes[0].Clients, w.Nodes[0].Calls = 1, 9000
	check.Equal(t, w.runUntilStable(10), 0)
	w.Nodes[0].Clients = 9
	w.round()
	w.round()
	a := w.round()[0]
	check.Equal(t, a, Action{Kind: Refer, From: 1, To: 2, Clients: 3, Reason: a.Reason})
}

func TestNodesComeAndGoWithTheLoad(t *testing.T) {
	w := newWorld(t, 1, 1)
	w.Scaling = DefaultScaling
	w.Scaling.MaxNodes = 4
	for _, step := range []struct {
		cores float64
		nodes int
	}{{2.9, 1}, {3.1, 2}, {2, 2}, {40, 4}, {3, 3}, {0.1, 1}} {
		for range 300 {
			for i := range w.Nodes {
				w.Nodes[i].Busy = step.cores / float64(len(w.Nodes))
			}
			if actions := kinds(w.round()); slices.Contains(actions, AddNode) {
				w.join()
			} else if slices.Contains(actions, RemoveNode) {
				w.Nodes = w.Nodes[:len(w.Nodes)-1]
			}
		}
		check.Equal(t, len(w.Nodes), step.nodes)
	}
	check.Equal(t, w.done, map[Kind]int{AddNode: 3, RemoveNode: 3})
}

// With -large -v, this gives the figures of docs/balancing.md.
func TestManyNodesAndPartitions(t *testing.T) {
	nodes, partitions := 20, 10_000
	if *large {
		nodes, partitions = 200, 100_000
	}
	w := newWorld(t, nodes, 2)
	w.noise = 0.1
	for i := range partitions {
		// The load is Zipfian, and the hottest partition has more than a node's share.
		cores := float64(nodes) / 6 / float64(1+w.dice.IntN(partitions))
		if i < 5 {
			cores = float64(nodes) / 6 / float64(1+i)
		}
		w.place(cores, 1<<20+w.dice.Int64N(200<<20), layout.NodeID(1+i%nodes), layout.NodeID(1+(i+1)%nodes))
	}
	phase := func(name string) {
		start, calm := time.Now(), 20
		_, before := w.extremes(CPU)
		clear(w.done)
		rounds := w.runUntilStable(calm)
		low, high := w.extremes(CPU)
		t.Logf("%s: from %.2f to between %.2f and %.2f times the mean in %d rounds of %v, by %d moves and %d splits",
			name, before, low, high, rounds, time.Since(start)/time.Duration(rounds+calm), w.done[Move], w.done[SplitByLoad])
		w.mustBeEven(CPU)
		w.mustBeEven(Space)
		check.Equal(t, w.done[Move] > 0 && w.done[Move] <= partitions/5, true)
	}
	phase("a skewed load")
	w.join()
	phase("one more node")
	for i, p := range w.Partitions {
		if p.Copies[0]%10 == 0 {
			w.Partitions[i].OwnerLoad[CPU] *= 2
		}
	}
	phase("the load of every tenth node doubles")
}

func TestSpaceStarvesNoNodeOfWork(t *testing.T) {
	w := newWorld(t, 10, 1)
	w.place(0, 2<<30, 1).PlacedByUser = true
	for i := range 400 {
		w.place(0.01, 8<<20, layout.NodeID(1+i%10))
	}
	w.runUntilStable(50)
	w.mustBeEven(CPU)
}
