package crash

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var (
	all  = flag.Bool("all", false, "run every case of each sweep, not a sample")
	seed = flag.Uint64("seed", 1, "picks the sample, the tears and the damage")
)

const (
	// Cases mostly wait: for the clock to pass the ceiling, or for a node that is down.
	casesAtOnce = 64
	// patience turns a hang into a failure.
	patience = time.Minute
	// mostFailures ends a sweep that finds the same fault at each case.
	mostFailures = 8
)

// workload is a script to sweep.
type workload struct {
	name  string
	steps []step
	// thinning divides the size of each sample.
	thinning int
	// last, if it is set, follows each case of a crash or a failure that has passed.
	last step
}

var workloads = []workload{{"basic", basic, 1, nil}, {"relational", relational, 3, reclaiming}}

// sweep runs cases side by side, and counts them.
type sweep struct {
	*testing.T
	nodes int
	workload
	cases    errgroup.Group
	failures atomic.Int64

	mu     sync.Mutex
	counts map[string]int
}

func newSweep(t *testing.T, nodes int, w workload, fill func(*sweep)) {
	if _, err := freshAddress(); err != nil && nodes > 1 {
		t.Skip("two nodes need loopback hosts other than 127.0.0.1: ", err)
	}
	s := &sweep{T: t, nodes: nodes, workload: w, counts: map[string]int{}}
	s.cases.SetLimit(casesAtOnce)
	defer func() {
		_ = s.cases.Wait()
		for _, what := range slices.Sorted(maps.Keys(s.counts)) {
			t.Logf("%6d %s", s.counts[what], what)
		}
	}()
	fill(s)
}

// eachDeployment sweeps an embedded store, and two nodes.
func eachDeployment(t *testing.T, fill func(*sweep)) {
	t.Parallel()
	for i, name := range []string{"embedded", "cluster"} {
		t.Run(name, func(t *testing.T) { eachWorkload(t, i+1, fill) })
	}
}

func eachWorkload(t *testing.T, nodes int, fill func(*sweep)) {
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) { newSweep(t, nodes, w, fill) })
	}
}

// thin returns the size of a sample for this workload.
func (s *sweep) thin(size int) int { return (size + s.thinning - 1) / s.thinning }

// finish follows a case, given what verify made of it.
func (s *sweep) finish(ctx context.Context, w *world, err error) error {
	if err != nil || s.last == nil {
		return err
	}
	return s.last(ctx, w)
}

func (s *sweep) count(what string, n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts[what] += n
}

func randomFor(n int) *rand.Rand { return rand.New(rand.NewPCG(*seed, uint64(n))) }

// sample returns all the cases, or with no -all so many of them.
func sample[T any](cases []T, size int) []T {
	if testing.Short() {
		size = (size + 3) / 4
	}
	if *all || len(cases) <= size {
		return cases
	}
	cases = slices.Clone(cases)
	randomFor(len(cases)).Shuffle(len(cases), func(i, j int) { cases[i], cases[j] = cases[j], cases[i] })
	return cases[:size]
}

// try runs a case in the background, in a world that starts from a journal, and stops what it leaves running.
func (s *sweep) try(name string, past func() journal, run step) {
	if s.failures.Load() >= mostFailures {
		return
	}
	s.cases.Go(func() error {
		defer time.AfterFunc(patience+patience/2, func() {
			debug.SetTraceback("all")
			panic(fmt.Sprintf("%s: %s: it hangs", s.Name(), name))
		}).Stop()
		ctx, cancel := context.WithTimeout(s.Context(), patience)
		defer cancel()
		w := newWorld(s.nodes, past())
		if err := errors.Join(run(ctx, w), w.stop()); err != nil && s.failures.Add(1) <= mostFailures {
			s.Errorf("%s: %v", name, err)
		}
		return nil
	})
}

// record runs a script with no fault. It returns the journal from before the nodes are stopped, and from after.
func (s *sweep) record(past journal, counter *failure, script []step) (running, stopped journal) {
	ctx, cancel := context.WithTimeout(s.Context(), patience)
	defer cancel()
	w := newWorld(s.nodes, past)
	w.failure = counter
	err := inTurn(script...)(ctx, w)
	running = w.now()
	check.OK(s, errors.Join(err, w.stop()))
	return running, w.now()
}
