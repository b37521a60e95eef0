//go:build unix

package faults

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/check"
)

var (
	faultCount = flag.Int("faults", 0, "play so many faults, and hold them to the limit of 10 s; the default is a few, with no limit")
	seed       = flag.Uint64("seed", 1, "the seed of the faults and the load")
	only       = flag.String("kinds", "", "with -faults, play only the kinds that match this regular expression")
)

// few is the kinds of the short run.
var few = []string{"kill-long", "pause-long", "isolate-from-nodes", killAll}

// run is a cluster, and all that its clients have been told.
type run struct {
	cluster
	t *testing.T
	// timed says that the machine is trusted to be quick, so that a gap or an unusual error is the cluster's fault.
	timed    bool
	gapLimit time.Duration
	schedule *log.Logger

	ledger      ledger
	sessions    sessions
	lastMark    int64
	strictReads atomic.Int64
	reshaped    map[string]int
	results     []result
}

func TestAClusterSurvivesFaults(t *testing.T) {
	dir, err := os.MkdirTemp("", "kivi-faults-") //nolint:usetesting // It is kept after a failure.
	check.OK(t, err)
	schedule, err := os.Create(filepath.Join(dir, "schedule.log"))
	check.OK(t, err)
	r := &run{
		t: t, timed: *faultCount > 0, gapLimit: patience, schedule: log.New(schedule, "", log.Ltime|log.Lmicroseconds),
		ledger: ledger{entries: map[int64]*entry{}}, reshaped: map[string]int{},
	}
	if r.timed {
		r.gapLimit = 10 * time.Second
	}
	ctx, fail := context.WithCancelCause(t.Context())
	r.dir, r.fail = dir, fail
	// The first cause stands, and nothing counts after the end.
	errOver := errors.New("the run is over")
	context.AfterFunc(ctx, func() { r.note("%v", context.Cause(ctx)) })
	if err := r.play(ctx, plan(t)); err != nil {
		fail(err)
	}
	r.dismantle(ctx.Err() != nil)
	if fail(errOver); !errors.Is(context.Cause(ctx), errOver) {
		t.Error(context.Cause(ctx))
	}
	r.running.Wait()
	if err := r.sessions.check(); err != nil {
		t.Error(err)
	}
	t.Log(r.report())
	check.OK(t, schedule.Close())
	if t.Failed() {
		t.Logf("seed %d; the schedule, and the nodes' logs and directories, are kept in %s", *seed, dir)
	} else {
		check.OK(t, os.RemoveAll(dir))
	}
}

// plan deals the kinds from one shuffled deck after another, so that all come equally often.
func plan(t *testing.T) (planned []kind) {
	if *faultCount == 0 {
		return slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return !slices.Contains(few, k.name) })
	}
	wanted, err := regexp.Compile(*only)
	check.OK(t, err)
	deck := slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return !wanted.MatchString(k.name) })
	if len(deck) == 0 {
		t.Fatalf("no kind of fault matches %q", *only)
	}
	for dice := rand.New(rand.NewPCG(*seed, 0)); len(planned) < *faultCount; planned = append(planned, deck...) {
		dice.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
	}
	return planned[:*faultCount]
}

func (r *run) note(format string, args ...any) { r.schedule.Printf(format, args...) }

// complain fails a timed run, which goes on all the same.
func (r *run) complain(format string, args ...any) {
	if r.note(format, args...); r.timed {
		r.t.Errorf(time.Now().Format(time.TimeOnly)+" "+format, args...)
	}
}

func (r *run) play(ctx context.Context, planned []kind) error {
	if err := r.form(ctx); err != nil {
		return err
	}
	db, err := r.dial(ctx, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(createTables(ctx, db), db.Close()); err != nil {
		return err
	}
	for i, k := range planned {
		if err := r.round(ctx, i+1, k); err != nil {
			return fmt.Errorf("fault %d, %s: %w", i+1, k.name, err)
		}
	}
	if r.strictReads.Load() == 0 || len(r.reshaped) == 0 {
		return fmt.Errorf("the load made %d strict reads and the reshapes %v", r.strictReads.Load(), r.reshaped)
	}
	return nil
}

func (r *run) round(ctx context.Context, number int, k kind) error {
	dice := rand.New(rand.NewPCG(*seed, uint64(number)))
	l, err := r.startLoad(ctx, k.name, dice)
	if err == nil {
		err = r.strike(ctx, number, k, &fault{run: r, load: l, dice: dice})
	}
	if err != nil {
		// The workers may be stuck too.
		r.fail(fmt.Errorf("fault %d, %s: %w", number, k.name, err))
	}
	if l.finish(); ctx.Err() != nil {
		return context.Cause(ctx)
	}
	r.results[len(r.results)-1].unknown = l.unknown.Load()
	if err := r.verify(ctx, party(dice.IntN(nodeCount))); err != nil {
		return err
	}
	// The history is checked whole, which takes ever longer.
	if k.name == killAll {
		return r.sessions.check()
	}
	return nil
}

// strike plays a fault on a whole cluster under load, and measures until it is whole again.
func (r *run) strike(ctx context.Context, number int, k kind, f *fault) error {
	sleep(ctx, between(f.dice, 0, 400*time.Millisecond))
	leader, err := r.awaitWork(ctx, f.load)
	if err != nil {
		return err
	}
	// Half of the faults are aimed at the leader, and half at a split, a merge or a move.
	f.victim = (leader + []party{0, 0, 1, 2}[f.dice.IntN(4)]) % nodeCount
	f.other = f.peers()[f.dice.IntN(2)]
	if lag := between(f.dice, 0, 5*time.Millisecond); f.dice.IntN(2) == 0 {
		select {
		case <-f.load.reshapes:
			sleep(ctx, lag)
		case <-time.After(time.Second):
		}
	}
	outcome, start := result{kind: k.name, atLeader: f.victim == leader}, time.Now()
	during := "no reshape"
	if what := f.load.reshaping.Load(); what != nil {
		outcome.inReshape, during = true, "a "+*what
	}
	title := fmt.Sprintf("fault %d: %s of %v, while %v leads, during %s", number, k.name, f.victim, leader, during)
	r.note("%s", title)
	if err := k.play(f, ctx); err != nil {
		return err
	}
	if _, err := r.awaitWork(ctx, f.load); err != nil {
		return err
	}
	outcome.clusterGap, outcome.clientGap = f.load.gaps(start, time.Now())
	r.results = append(r.results, outcome)
	summary := fmt.Sprintf("whole after %.1f s; gaps %.2f s and %.2f s", time.Since(start).Seconds(), outcome.clusterGap.Seconds(), outcome.clientGap.Seconds())
	r.note("%s", summary)
	if r.t.Logf("%s; %s", title, summary); outcome.clientGap > r.gapLimit {
		r.complain("fault %d kept a client from committing for %v", number, outcome.clientGap)
	}
	return nil
}

// awaitWork waits until the cluster is whole and every client commits, and returns the leader.
func (r *run) awaitWork(ctx context.Context, l *load) (party, error) {
	if _, err := r.awaitWhole(ctx); err != nil {
		return 0, err
	}
	if err := l.awaitPulses(ctx); err != nil {
		return 0, err
	}
	return r.awaitWhole(ctx)
}
