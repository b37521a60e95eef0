package leader

import (
	"fmt"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// clusterOf returns the layouts of a cluster with two replicas, in which some nodes are down.
func clusterOf(t *testing.T, nodes layout.NodeID, down ...layout.NodeID) *layout.Keeper {
	layouts := layout.NewKeeper(new(memmeta.Store), func(*layout.Layout) {})
	_, err := layouts.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) {
		for id := layout.FirstNode; id <= nodes; id++ {
			l = l.WithNode(fmt.Sprint(id), fmt.Sprint(id)).Registered(id, 1, true, 0)
		}
		return l.WithReplicas(2).Evicted(down, 0), nil
	})
	check.OK(t, err)
	return layouts
}

func TestHowLongACandidateWaits(t *testing.T) {
	const down, missed, answering = 3, 4, 5
	const never time.Duration = -1
	layouts := clusterOf(t, 5, down)
	heldBy := func(id layout.NodeID) leaseRecord { return leaseRecord{Leader: id, Term: 1, Lease: lease} }
	for name, c := range map[string]struct {
		node layout.NodeID
		held leaseRecord
		wait time.Duration
	}{
		"the first node, for the first term": {1, leaseRecord{}, 0},
		"another, for the first term":        {2, leaseRecord{}, never},
		"after its own last life":            {2, heldBy(2), 0},
		"after a resignation":                {2, heldBy(0), 0},
		"after a node that is down":          {2, heldBy(down), lease},
		"after a node that it misses":        {2, heldBy(missed), lease},
		"after a node that answers":          {2, heldBy(answering), 2 * lease},
		"while it is down itself":            {down, heldBy(missed), lease + 2*tick},
	} {
		t.Run(name, func(t *testing.T) {
			// The holder's length of a lease counts, and not its own.
			candidate := New(Config{Timing: Timing{Lease: tick, Beat: tick}, Node: c.node, Layouts: layouts, Unreachable: func() []layout.NodeID { return []layout.NodeID{missed} }})
			wait, may := candidate.replaceAfter(c.held)
			if !may {
				wait = never
			}
			check.Equal(t, wait, c.wait)
		})
	}
}
