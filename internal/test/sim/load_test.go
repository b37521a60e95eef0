package sim

import (
	"flag"
	"fmt"
	"maps"
	"testing"
	"time"
)

var table = flag.Bool("table", false, "print the messages and the load from 1 to 200 nodes")

// figures is the traffic of a cluster without faults.
type figures struct {
	// commits is a second, and messages a commit.
	commits  float64
	messages [roleCount]float64
	// calls is a second, with those of a node to itself.
	calls [roleCount]float64
}

// measure lets clients run until they are in step, and then counts for a while.
func measure(t *testing.T, nodes, clientsPerNode int, window time.Duration) (f figures) {
	simulate(t, *firstSeed, nodes, func(w *world) {
		load := workload{clientsPerNode: clientsPerNode, rowsPerTable: 1 << 20, think: 5 * time.Millisecond}
		for _, p := range w.nodes() {
			p.startClients(load)
		}
		w.runFor(6 * load.think)
		if clientsPerNode == 0 {
			// The first pings are still in step.
			w.runFor(5 * timing.Beat)
		}
		before, commits := w.traffic, w.seen.commits
		before.calls = maps.Clone(before.calls)
		w.runFor(window)
		commits = w.seen.commits - commits
		f.commits = float64(commits) / window.Seconds()
		for r := range roleCount {
			f.messages[r] = float64(w.traffic.messages[r]-before.messages[r]) / float64(max(commits, 1))
		}
		for m, count := range w.traffic.calls {
			f.calls[m.role] += float64(count-before.calls[m]) / window.Seconds()
		}
		w.verify()
	})
	return f
}

func (f figures) atSingleRoles() float64 {
	return f.calls[roleSequencer] + f.calls[roleSnapshots] + f.calls[roleReports]
}

func TestTheSingleRolesDoNotSeeEachTransaction(t *testing.T) {
	const nodes, window = 3, 50 * time.Millisecond
	few, many := measure(t, nodes, 16, window), measure(t, nodes, 128, window)
	if many.commits < 6*few.commits || many.atSingleRoles() > 1.25*few.atSingleRoles() {
		t.Errorf("%.0f commits a second make %.0f calls, and %.0f make %.0f", few.commits, few.atSingleRoles(), many.commits, many.atSingleRoles())
	}
}

func TestTable(t *testing.T) {
	if !*table {
		t.Skip("needs -table")
	}
	sizes := []int{1, 2, 3, 10, 50, 100, 200}
	if *onlyNodes > 0 {
		sizes = []int{*onlyNodes}
	}
	fmt.Println("| Nodes | Clients a node | Commits/s | Sequencer | Snapshots | Conflicts | Loggers | Writes | Reads | Sum | Sequencer, calls/s | Snapshot server, calls/s |")
	for _, nodes := range sizes {
		for _, clients := range []int{1, 16, 64} {
			f := measure(t, nodes, clients, max(2*time.Second/time.Duration(nodes), 50*time.Millisecond))
			fmt.Printf("| %d | %d | %.0f |", nodes, clients, f.commits)
			var sum float64
			for _, count := range f.messages[:roleReports] {
				fmt.Printf(" %.2f |", count)
				sum += count
			}
			fmt.Printf(" %.1f | %.0f | %.0f |\n", sum, f.calls[roleSequencer], f.calls[roleSnapshots])
		}
	}
	fmt.Println("\n| Nodes | Reports/s | Metadata, calls/s | Pings/s |")
	for _, nodes := range sizes {
		f := measure(t, nodes, 0, max(30*time.Second/time.Duration(nodes), 3*timing.Beat))
		fmt.Printf("| %d | %.0f | %.0f | %.0f |\n", nodes, f.calls[roleReports], f.calls[roleMetadata], f.calls[rolePings])
	}
}
