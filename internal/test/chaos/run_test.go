//go:build unix

package chaos

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"iter"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var (
	faultCount = flag.Int("faults", 0, "play so many faults, and hold them to the limit of 10 s; the default is a few, with no limit")
	seed       = flag.Uint64("seed", 1, "the seed of the faults and the load")
	only       = flag.String("kinds", "", "with -faults or -soak, play only the kinds that match this regular expression")
)

// few is the kinds of the short run.
var few = []string{"kill-long", "pause-long", "isolate-from-nodes", killAll, staleDisk}

// run is a cluster, and all that its clients have been told.
type run struct {
	cluster
	t *testing.T
	// timed says that the machine is trusted to be quick, so that a gap or an unusual error is the cluster's fault.
	timed    bool
	gapLimit time.Duration
	schedule *log.Logger
	// slowdown stretches the pauses of the load.
	slowdown int
	// spared has the nodes that no single fault kills.
	spared []party

	ledger   ledger
	sessions sessions
	lastMark int64
	done     tally
	results  []result
}

func TestAClusterSurvivesFaults(t *testing.T) {
	planned := plan(t)
	conduct(t, func(ctx context.Context, r *run) error {
		if r.timed = *faultCount > 0; r.timed {
			r.gapLimit = 10 * time.Second
		}
		for _, k := range planned {
			if err := r.round(ctx, k, nil); err != nil {
				return err
			}
			t.Log(r.results[len(r.results)-1].story)
		}
		if r.done.of(strictReads) == 0 || r.done.of("splits")+r.done.of("merges")+r.done.of("moves") == 0 {
			return fmt.Errorf("the load made no strict read, or no reshape: %v", &r.done)
		}
		return nil
	})
}

// conduct gives play a cluster with its tables, and then takes it down and reports.
func conduct(t *testing.T, play func(context.Context, *run) error) {
	dir, err := os.MkdirTemp("", "kivi-faults-") //nolint:usetesting // It is kept after a failure.
	check.OK(t, err)
	schedule, err := createLog(filepath.Join(dir, "schedule.log"))
	check.OK(t, err)
	r := &run{
		t: t, slowdown: 1, gapLimit: patience, schedule: log.New(schedule, "", log.Ltime|log.Lmicroseconds),
		ledger: ledger{entries: map[int64]*entry{}},
	}
	ctx, fail := context.WithCancelCause(t.Context())
	r.dir, r.fail = dir, fail
	// The first cause stands, and nothing counts after the end.
	errOver := errors.New("the run is over")
	context.AfterFunc(ctx, func() { r.note("%v", context.Cause(ctx)) })
	if err := r.prepare(ctx); err != nil {
		fail(err)
	} else if err := play(ctx, r); err != nil {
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

func plan(t *testing.T) (planned []kind) {
	if *faultCount == 0 {
		return slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return !slices.Contains(few, k.name) })
	}
	for k := range deal(t, kinds) {
		if planned = append(planned, k); len(planned) >= *faultCount {
			break
		}
	}
	return planned
}

// deal yields the wanted kinds from one shuffled deck after another, so that all come equally often.
func deal(t *testing.T, kinds []kind) iter.Seq[kind] {
	wanted, err := regexp.Compile(*only)
	check.OK(t, err)
	deck := slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return !wanted.MatchString(k.name) })
	if len(deck) == 0 {
		t.Fatalf("no kind of fault matches %q", *only)
	}
	return func(yield func(kind) bool) {
		for dice := rand.New(rand.NewPCG(*seed, 0)); ; {
			dice.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
			for _, k := range deck {
				if !yield(k) {
					return
				}
			}
		}
	}
}

func (r *run) note(format string, args ...any) { r.schedule.Printf(format, args...) }

// complain fails a timed run, which goes on all the same. Any other run only prints it.
func (r *run) complain(format string, args ...any) {
	r.done.add("complaints")
	r.note("complaint: "+format, args...)
	if r.t.Logf(time.Now().Format(time.TimeOnly)+" complaint: "+format, args...); r.timed {
		r.t.Fail()
	}
}

func (r *run) prepare(ctx context.Context) error {
	if err := r.form(ctx); err != nil {
		return err
	}
	db, err := r.dial(ctx, 0)
	if err != nil {
		return err
	}
	return errors.Join(createTables(ctx, db), createExpiring(ctx, db), db.Close())
}
