package sim

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const (
	replicas = 2
	// resumeTime is how soon a cluster must work again once its faults have stopped.
	resumeTime = 10 * time.Second
)

// world is a cluster and all around it. Its fields belong to the event that is running, and to the goroutine that this has woken.
type world struct {
	*agenda
	history
	t    *testing.T
	seed hash

	// processes has the newest of each node by its id, and so none at first place.
	processes []*process
	shared    memmeta.Store
	// records and head are the layout as it is stored.
	records []layout.Record
	head    layout.Head

	weather weather
	cuts    map[[2]layout.NodeID]bool
	// trap, if it is set, sees each call set out.
	trap func(*call)
	// jobs goes to the idle goroutines that serve requests.
	jobs chan func()

	// digest covers every request, every answer and every outcome, with their times and their order.
	digest  hash
	traffic traffic
	seen    coverage
}

// traffic counts all calls, and the requests and answers that travel between two nodes.
type traffic struct {
	calls    map[*method]int
	messages [roleCount]int
}

// coverage is what a run has exercised.
type coverage struct {
	lost, late, repeated, crashes, cuts, elections int
	commits, refusals, resolved, voided            int
}

func (c *coverage) counts() []*int {
	return []*int{&c.lost, &c.late, &c.repeated, &c.crashes, &c.cuts, &c.elections, &c.commits, &c.refusals, &c.resolved, &c.voided}
}

func (c *coverage) add(more coverage) {
	for i, count := range more.counts() {
		*c.counts()[i] += *count
	}
}

func (c *coverage) complete() bool {
	return !slices.ContainsFunc(c.counts(), func(count *int) bool { return *count == 0 })
}

// simulate starts a cluster with a table for each node, and hands it to play.
func simulate(t *testing.T, seed uint64, nodes int, play func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{agenda: newAgenda(), t: t, seed: hash(seed).with(1), processes: make([]*process, nodes+1), cuts: map[[2]layout.NodeID]bool{}}
		w.traffic.calls, w.jobs = map[*method]int{}, make(chan func())
		defer w.shutDown()
		l := layout.New()
		for i := range nodes {
			l = l.WithNode(fmt.Sprint("store", i), fmt.Sprint("node", i))
		}
		check.OK(t, w.swap(0, l.AsCluster().WithReplicas(replicas).Changes(layout.New())))
		for id := range layout.NodeID(nodes) {
			w.start(id + 1)
		}
		w.await("the nodes to join", w.steady)
		w.createTables()
		w.await("the nodes to hear of the tables", w.steady)
		play(w)
	})
}

func (w *world) nodes() []*process { return w.processes[1:] }

func (w *world) createTables() {
	old, err := layout.Decode(w.records)
	check.OK(w.t, err)
	l := old
	for _, p := range w.nodes() {
		table, err := schema.New(fmt.Sprint("t", p.id), []schema.Column{{Name: "id", Type: value.Type{Kind: value.Int64}}}, []string{"id"})
		check.OK(w.t, err)
		l, err = l.WithTable(table, p.id, 0)
		check.OK(w.t, err)
	}
	check.OK(w.t, w.swap(old.Revision, l.Changes(old)))
	leader := w.processes[w.head.CurrentLeader()]
	go func() { _, _ = leader.layouts.Refresh(leader.ctx) }()
}

// steady reports whether every node is up, has recovered, has a lease and has the newest layout, in which no bucket moves.
func (w *world) steady() bool {
	return w.head.Buckets.Former == nil && !slices.ContainsFunc(w.nodes(), func(p *process) bool {
		return !p.current() || w.head.Node(p.id).Epoch == 0 || !p.manager.Session.Leased() || p.layouts.Current().Revision != w.head.Revision
	})
}

func (w *world) await(what string, done func() bool) {
	if !w.runUntil(resumeTime, done) {
		w.t.Fatalf("at %v: waited %v for %s\n%v", w.now(), resumeTime, what, w.violations)
	}
}

func (w *world) note(h hash) { w.digest = w.digest.with(uint64(h)).with(uint64(w.now())) }

func (w *world) apart(a, b layout.NodeID) bool { return w.cuts[[2]layout.NodeID{min(a, b), max(a, b)}] }

func (w *world) cut(a, b layout.NodeID) { w.cuts[[2]layout.NodeID{min(a, b), max(a, b)}] = true }

func (w *world) shutDown() {
	for _, p := range w.nodes() {
		if p != nil && !p.dead {
			w.kill(p)
		}
	}
	// synctest fails the test if a goroutine is still blocked after this.
	w.runFor(time.Minute)
	close(w.jobs)
}
