package balancer

import (
	"context"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

const (
	surveyTimeout = 2 * time.Second
	// maxCPUPerWork keeps the background CPU use of an idle cluster from being charged to a few reads.
	maxCPUPerWork = 200 * time.Microsecond
	// partitionOverhead is added to the size of each partition, so that many small partitions are spread too.
	partitionOverhead = 8 << 20
	// A partition may be merged once it has had no load for coldAfter rounds.
	coldAfter = 120
)

// Survey has the measurements of the nodes that are up. A node that did not answer is missing.
type Survey map[layout.NodeID]backend.Usage

// TakeSurvey surveys the nodes that are up.
func TakeSurvey(ctx context.Context, l *layout.Layout, usage func(context.Context, layout.NodeID) (backend.Usage, error)) Survey {
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	var calls sync.WaitGroup
	var mu sync.Mutex
	s := Survey{}
	for _, id := range l.Up() {
		calls.Go(func() {
			if u, err := usage(ctx, id); err == nil {
				mu.Lock()
				defer mu.Unlock()
				s[id] = u
			}
		})
	}
	calls.Wait()
	return s
}

// complete reports whether every node that is up has answered, and serves.
func (s Survey) complete(l *layout.Layout) bool {
	for _, id := range l.Up() {
		if u, answered := s[id]; !answered || u.Recovering {
			return false
		}
	}
	return true
}

// coresPerWork divides all measured CPU by all work. One rate for all nodes keeps a partition's weight the same wherever it is.
func (s Survey) coresPerWork() float64 {
	var cores, work float64
	for _, u := range s {
		cores, work = cores+u.CPU, work+u.Work
	}
	return min(cores/max(work, 1), maxCPUPerWork.Seconds())
}

// snapshot combines the survey with the layout.
func (s Survey) snapshot(l *layout.Layout, now mvcc.Timestamp, pace time.Duration) snapshot {
	c, price := snapshot{Replicas: l.Copies()}, s.coresPerWork()
	for _, n := range l.Nodes {
		if u, answered := s[n.ID]; answered && n.Stage == layout.Working || n.Stage == layout.Draining {
			c.Nodes = append(c.Nodes, Node{
				ID: n.ID, Leaving: n.Stage == layout.Draining, Leader: n.ID == l.CurrentLeader(), Busy: u.CPU, Clients: u.Clients, Calls: u.Calls,
				Capacity: Load{CPU: u.Capacity(), IO: 1, Memory: float64(max(u.Budget, 1)), Space: 1},
			})
		}
	}
	for _, t := range l.Tables() {
		for _, p := range t.Partitions {
			owner := s[p.Owner]
			u := owner.Copies[p.ID]
			part := Partition{
				ID: p.ID, Table: t.ID, Copies: p.Copies(), Bytes: u.Bytes, Divisible: u.Load.Divisible, Cold: u.Load.Cold >= coldAfter*pace,
				PlacedByUser: p.PlacedByUser(now), InFlux: p.Destination != 0 || t.Builder != 0 || u.Load.Age < pace/2,
				CopyLoad:  Load{CPU: price * u.Load.Writes, IO: u.Load.Written, Space: float64(u.Bytes + partitionOverhead)},
				OwnerLoad: Load{CPU: price * u.Load.Reads},
			}
			if u.Load.Reads > 0 {
				part.OwnerLoad[IO], part.OwnerLoad[Memory] = owner.Read*u.Load.Reads/owner.Work, float64(u.Bytes)
			}
			c.Partitions = append(c.Partitions, part)
		}
	}
	return c
}
