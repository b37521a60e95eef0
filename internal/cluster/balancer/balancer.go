// Package balancer decides on the leader what to split, merge and move, and when to add or remove a node. In
// each round a [Balancer] surveys the nodes (survey.go), makes a plan (plan.go) and executes it (execute.go). It
// also takes a node that is being drained through its stages (drain.go).
//
// Planning does no I/O and reads no clock. It evens out four resources, the most pressing first, by the move that most
// relieves the busiest node. A partition that is too heavy for any move to help is split. Three rules keep a steady load
// from causing moves: a resource must be uneven for several rounds, spreading starts further from the mean than where it
// stops, and no move for one resource may unbalance a more pressing one.
package balancer

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

const (
	// restRounds is the number of rounds that are skipped after one that has acted, so that the next plan uses fresh measurements.
	restRounds  = 1
	keptActions = 100
)

// Nodes is how the balancer acts on the cluster.
type Nodes interface {
	Usage(ctx context.Context, id layout.NodeID) (backend.Usage, error)
	Split(ctx context.Context, order layout.Order) error
	Merge(ctx context.Context, order layout.Order) error
	Move(ctx context.Context, order layout.Move) error
	Refer(ctx context.Context, from layout.NodeID, r backend.Referral) error
	// Drain returns once a node can be switched off.
	Drain(ctx context.Context, address string) error
	// Flush has every node that is up store its commits in its trees.
	Flush(ctx context.Context) error
	// Announce tells every node of the layout.
	Announce(ctx context.Context)
	Voters() []layout.NodeID
}

// Config is what a balancer works with.
type Config struct {
	Nodes
	Self    layout.NodeID
	Layouts *layout.Keeper
	// Leads reports whether this node is the leader.
	Leads func() bool
	Now   func() mvcc.Timestamp
	// Pace is the time between rounds. With DrainOnly, a round does nothing but drain nodes.
	Pace      time.Duration
	DrainOnly bool
	// Command starts and stops nodes, within Scaling.
	Command []string
	Scaling Scaling
	Logger  *slog.Logger
}

// Balancer is safe for many goroutines.
type Balancer struct {
	Config
	streaks streaks
	// rest counts the rounds that are still to be skipped.
	rest   int
	drains map[layout.NodeID]*drain
	// scaling is full while a node is being added or removed, which the rounds do not wait for.
	scaling chan struct{}
	tasks   sync.WaitGroup

	mu           sync.Mutex
	plan, recent []backend.BalancerAction
	// waits says what each drain is waiting for.
	waits []backend.BalancerAction
}

// New returns a balancer that does nothing until Run.
func New(config Config) *Balancer {
	return &Balancer{Config: config, drains: map[layout.NodeID]*drain{}, scaling: make(chan struct{}, 1)}
}

// Run does a round at each interval of Pace while this node leads, until ctx ends.
func (b *Balancer) Run(ctx context.Context) {
	defer b.tasks.Wait()
	for {
		pace := b.Pace
		if b.drainsFirst(b.Layouts.Current()) {
			pace = min(pace, drainPace)
		}
		if wait.Sleep(ctx, pace) != nil {
			return
		}
		if b.Leads() {
			b.round(ctx)
		} else {
			b.streaks = streaks{}
			b.setPlan(nil, nil)
			b.setWaits(nil)
		}
	}
}

func (b *Balancer) round(ctx context.Context) {
	l := b.Layouts.Current()
	if b.DrainOnly && !slices.ContainsFunc(l.Nodes, isLeaving) {
		b.setWaits(nil)
		return
	}
	survey := TakeSurvey(ctx, l, b.Usage)
	b.advanceDrains(ctx, l, survey)
	cluster := survey.snapshot(l, b.Now(), b.Pace)
	if len(b.Command) > 0 && len(b.scaling) == 0 {
		cluster.Scaling = b.Scaling
	}
	var actions []Action
	draining := b.drainsFirst(l)
	switch b.rest--; {
	case draining:
		b.streaks, actions = streaks{}, newPlanner(cluster).evacuate()
	case b.DrainOnly || b.rest >= 0 || !survey.complete(l):
		return
	default:
		actions, b.streaks = plan(cluster, b.streaks)
	}
	if b.setPlan(l, actions); len(actions) > 0 && (draining || !l.Paused) {
		b.execute(ctx, l, actions)
		b.setPlan(nil, nil)
		b.rest = restRounds
	}
}

func (b *Balancer) setPlan(l *layout.Layout, actions []Action) {
	var plan []backend.BalancerAction
	for _, a := range actions {
		plan = append(plan, b.describe(l, a))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.plan = plan
}

func (b *Balancer) setWaits(waits []backend.BalancerAction) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waits = waits
}

// record keeps an action that has been done, or has failed, for the report. A repeated failure is kept once.
func (b *Balancer) record(d backend.BalancerAction, err error) {
	if d.At = b.Now(); err != nil {
		d.Failure = err.Error()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	switch i := slices.IndexFunc(b.recent, func(old backend.BalancerAction) bool { return old.What == d.What && old.Failure == d.Failure }); {
	case err == nil:
		b.Logger.Info("the balancer has acted", "action", d.What, "reason", d.Why)
	case i >= 0:
		b.recent = slices.Delete(b.recent, i, i+1)
	default:
		b.Logger.Warn("an action of the balancer has failed", "action", d.What, "reason", d.Why, "cause", err)
	}
	b.recent = append(b.recent[max(len(b.recent)+1-keptActions, 0):], d)
}

// Report returns the balancer's state.
func (b *Balancer) Report() backend.Balancing {
	b.mu.Lock()
	defer b.mu.Unlock()
	return backend.Balancing{Plan: slices.Concat(b.plan, b.waits), Recent: slices.Clone(b.recent)}
}
