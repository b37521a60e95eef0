// Package balancer decides on the leader what to split, merge and move, and when to ask for a node or give
// one up. In each round a [Balancer] measures the nodes, calls [Plan], and carries the plan out. It also
// takes a drained node through its stages.
//
// Plan does no I/O and has no clock. It evens out four resources, the more pressing first, by the move that
// most lowers the busiest node. A partition that is too heavy for any move to help is split. Three things keep
// a steady load at rest: a resource must be uneven for some rounds, spreading starts further from the mean
// than where it stops, and no move for one resource may unbalance a more pressing one.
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
	// restRounds follow a round that has acted, so that the next plan goes by what is measured afterwards.
	restRounds = 1
	keptDeeds  = 100
)

// Nodes is the balancer's way to the cluster.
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
	// Leads reports whether this node has the single roles.
	Leads func() bool
	Now   func() mvcc.Timestamp
	// Pace is the time between rounds. With Still, they only drain.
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
	past Past
	// rest is the rounds still to sit out.
	rest   int
	drains map[layout.NodeID]*drain
	// scaling is full while the command runs or a node is drained for it, which the rounds do not wait for.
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

// Run does a round at each pace at which this node leads, until ctx ends.
func (b *Balancer) Run(ctx context.Context) {
	defer b.tasks.Wait()
	for {
		pace := b.Pace
		if b.hurried(b.Layouts.Current()) {
			pace = min(pace, drainPace)
		}
		if wait.Sleep(ctx, pace) != nil {
			return
		}
		if b.Leads() {
			b.round(ctx)
		} else {
			b.past = Past{}
			b.propose(nil, nil)
			b.await(nil)
		}
	}
}

func (b *Balancer) round(ctx context.Context) {
	l := b.Layouts.Current()
	if b.DrainOnly && !slices.ContainsFunc(l.Nodes, leaves) {
		b.await(nil)
		return
	}
	survey := TakeSurvey(ctx, l, b.Usage)
	b.advanceDrains(ctx, l, survey)
	cluster := survey.cluster(l, b.Now(), b.Pace)
	if len(b.Command) > 0 && len(b.scaling) == 0 {
		cluster.Scaling = b.Scaling
	}
	var actions []Action
	draining := b.hurried(l)
	switch b.rest--; {
	case draining:
		b.past, actions = Past{}, Evacuation(cluster)
	case b.DrainOnly || b.rest >= 0 || !survey.whole(l):
		return
	default:
		actions, b.past = Plan(cluster, b.past)
	}
	if b.propose(l, actions); len(actions) > 0 && (draining || !l.Paused) {
		b.carryOut(ctx, l, actions)
		b.propose(nil, nil)
		b.rest = restRounds
	}
}

func (b *Balancer) propose(l *layout.Layout, actions []Action) {
	var plan []backend.BalancerAction
	for _, a := range actions {
		plan = append(plan, b.deed(l, a))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.plan = plan
}

func (b *Balancer) await(waits []backend.BalancerAction) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waits = waits
}

// note records a deed that has been done, or tried. A failure that repeats itself is kept once.
func (b *Balancer) note(d backend.BalancerAction, err error) {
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
	b.recent = append(b.recent[max(len(b.recent)+1-keptDeeds, 0):], d)
}

// Report returns the balancer's state.
func (b *Balancer) Report() backend.Balancing {
	b.mu.Lock()
	defer b.mu.Unlock()
	return backend.Balancing{Plan: slices.Concat(b.plan, b.waits), Recent: slices.Clone(b.recent)}
}
