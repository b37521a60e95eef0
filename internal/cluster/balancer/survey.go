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
	// dearestWork keeps an idle cluster's own chatter from being put down to a few reads.
	dearestWork = 200 * time.Microsecond
	// allowance is the space that a partition is taken to need besides its bytes, so that numbers of small ones spread too.
	allowance = 8 << 20
	// coldAfter times the pace is when a partition without work may be merged.
	coldAfter = 120
)

// Survey is what the nodes that are up have measured. One that did not answer is missing.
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

// whole reports whether every node that is up has answered, and serves.
func (s Survey) whole(l *layout.Layout) bool {
	for _, id := range l.Up() {
		if u, answered := s[id]; !answered || u.Recovering {
			return false
		}
	}
	return true
}

// coresPerWork shares all measured CPU out over all work. One price for all nodes keeps a partition's weight the same wherever it is.
func (s Survey) coresPerWork() float64 {
	var cores, work float64
	for _, u := range s {
		cores, work = cores+u.CPU, work+u.Work
	}
	return min(cores/max(work, 1), dearestWork.Seconds())
}

// cluster returns what the policy goes by.
func (s Survey) cluster(l *layout.Layout, now mvcc.Timestamp, pace time.Duration) Cluster {
	c, price := Cluster{Replicas: l.Copies()}, s.coresPerWork()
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
				PlacedByUser: p.PlacedByUser(now), Unsettled: p.Destination != 0 || t.Builder != 0 || u.Load.Age < pace/2,
				Keeping: Load{CPU: price * u.Load.Writes, IO: u.Load.Written, Space: float64(u.Bytes + allowance)},
				Serving: Load{CPU: price * u.Load.Reads},
			}
			if u.Load.Reads > 0 {
				part.Serving[IO], part.Serving[Memory] = owner.Read*u.Load.Reads/owner.Work, float64(u.Bytes)
			}
			c.Partitions = append(c.Partitions, part)
		}
	}
	return c
}
