package balancer

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

// world is a simulated cluster, whose actions take effect at once and whose measurements are noisy.
type world struct {
	*testing.T
	snapshot
	dice *rand.Rand
	// noise is the greatest error of a measurement, as a share.
	noise   float64
	streaks streaks
	done    map[Kind]int
	last    layout.PartitionID
}

func newWorld(t *testing.T, nodes, replicas int) *world {
	w := &world{T: t, snapshot: snapshot{Replicas: replicas}, dice: rand.New(rand.NewPCG(7, uint64(nodes))), done: map[Kind]int{}}
	for range nodes {
		w.join()
	}
	w.Nodes[0].Leader = true
	return w
}

func (w *world) join() {
	w.Nodes = append(w.Nodes, Node{ID: layout.NodeID(len(w.Nodes) + 1), Capacity: Load{CPU: 4, IO: 1, Memory: 1 << 40, Space: 1}})
}

// place adds a partition whose reads take so many cores.
func (w *world) place(cores float64, bytes int64, copies ...layout.NodeID) *Partition {
	w.last++
	w.Partitions = append(w.Partitions, Partition{
		ID: w.last, Table: 1, Copies: copies, OwnerLoad: Load{CPU: cores}, CopyLoad: Load{Space: float64(bytes)}, Bytes: bytes, Divisible: cores > 0,
	})
	return &w.Partitions[len(w.Partitions)-1]
}

func (w *world) round() []Action {
	measured := w.snapshot
	measured.Partitions = slices.Clone(w.Partitions)
	for i := range measured.Partitions {
		measured.Partitions[i].OwnerLoad[CPU] *= 1 + w.noise*(2*w.dice.Float64()-1)
	}
	var actions []Action
	actions, w.streaks = plan(measured, w.streaks)
	of := map[layout.PartitionID]Action{}
	for _, a := range actions {
		if _, twice := of[a.Partition]; twice && a.Partition != 0 || a.Reason == "" {
			w.Fatalf("%+v has no reason, or is the second action on its partition", a)
		}
		of[a.Partition] = a
		w.done[a.Kind]++
	}
	next := make([]Partition, 0, len(w.Partitions))
	for i := 0; i < len(w.Partitions); i++ {
		p := w.Partitions[i]
		a, acts := of[p.ID]
		if acts && p.PlacedByUser && !a.Drains {
			w.Fatalf("%+v is on a partition that was placed by a user", a)
		}
		switch {
		case !acts:
		case a.Kind == Merge:
			i++
			p.Bytes, p.CopyLoad = p.Bytes+w.Partitions[i].Bytes, p.CopyLoad.plus(w.Partitions[i].CopyLoad, 1)
		case a.Kind == Move || a.Kind == Drop:
			p.Copies = moved(p.Copies, a)
		default:
			p.Bytes, p.CopyLoad, p.OwnerLoad = p.Bytes/2, Load{}.plus(p.CopyLoad, 0.5), Load{}.plus(p.OwnerLoad, 0.5)
			next = append(next, p)
			w.last++
			p.ID = w.last
		}
		next = append(next, p)
	}
	w.Partitions = next
	return actions
}

func moved(copies []layout.NodeID, a Action) []layout.NodeID {
	copies = slices.Clone(copies)
	from, to := slices.Index(copies, a.From), slices.Index(copies, a.To)
	if a.Kind == Drop {
		return slices.Delete(copies, from, from+1)
	}
	if copies[from] = a.To; to >= 0 {
		copies[to] = a.From
	}
	return copies
}

// runUntilStable runs rounds until so many in a row have done nothing, and returns those that came before.
func (w *world) runUntilStable(calm int) (rounds int) {
	w.Helper()
	for still := 0; still < calm; rounds++ {
		if still++; len(w.round()) > 0 {
			still = 0
		}
		if rounds > 200+calm {
			w.Fatalf("the actions do not stop: %v", w.done)
		}
	}
	return rounds - calm
}

// extremes returns the least and the greatest level of a resource, over the mean.
func (w *world) extremes(r Resource) (low, high float64) {
	p := newPlanner(w.snapshot)
	return slices.MinFunc(p.nodes, byLevel(r)).level(r) / p.mean[r], slices.MaxFunc(p.nodes, byLevel(r)).level(r) / p.mean[r]
}

func (w *world) mustBeEven(r Resource) {
	w.Helper()
	if low, high := w.extremes(r); low < tolerated.low || high > 1.25 {
		w.Fatalf("the nodes have from %.2f to %.2f times the mean of %v after %v", low, high, r, w.done)
	}
}
