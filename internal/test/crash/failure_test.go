package crash

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
)

// grace is how long a step may go on after a failure. Between two nodes, it may wait for ever for the one that failed.
const grace = 500 * time.Millisecond

// endure runs a script for as long as its steps return. Once the disk has failed they may fail, but never as damage.
func (w *world) endure(ctx context.Context, script []step) error {
	fired := w.failure.fired
	for i, step := range script {
		ctx, cancel := context.WithCancel(ctx)
		go func() {
			select {
			case <-fired:
				if len(w.members) > 1 {
					time.AfterFunc(grace, cancel)
				}
			case <-ctx.Done():
			}
		}()
		err := step(ctx, w)
		cause := ctx.Err()
		cancel()
		switch {
		case err == nil:
		case !w.failure.hasFired(), errors.Is(cause, context.DeadlineExceeded),
			errors.Is(err, kivi.ErrCorrupt), strings.Contains(err.Error(), "internal error"):
			return fmt.Errorf("step %d: %w", i, err)
		case cause != nil || !w.running():
			return nil
		}
		if err := w.checkHalted(context.WithoutCancel(ctx)); err != nil {
			return fmt.Errorf("after step %d: %w", i, err)
		}
	}
	return nil
}

func (f *failure) hasFired() bool {
	select {
	case <-f.fired:
		return true
	default:
		return false
	}
}

func (w *world) running() bool { return w.on(0).db != nil && w.on(1).db != nil }

// checkHalted checks that a node on which a sync has failed refuses a commit, and says why.
func (w *world) checkHalted(ctx context.Context) error {
	f := w.failure
	if !f.hasFired() || f.first.kind != flush || w.on(f.node).db == nil || f.start != w.on(f.node).disk.starts {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience/2)
	defer cancel()
	actions, outcomes := w.now().outcomes()
	if len(actions) == 0 || outcomes[actions[0]] != done {
		return nil
	}
	err := committing(f.node)(ctx, w)
	// Pebble syncs its tables in the background, so that call may still be on its way back.
	for err == nil && ctx.Err() == nil && strings.HasSuffix(f.first.path, ".sst") {
		time.Sleep(50 * time.Millisecond)
		err = committing(f.node)(ctx, w)
	}
	if err == nil || !strings.Contains(err.Error(), f.errno.Error()) {
		return errors.Join(errors.New("a commit after the failed sync must fail, and say why"), err)
	}
	return nil
}

// mend stops the node whose disk failed, and gives it a disk that works: the same, or what a power cut leaves of it.
// Its peer goes on running.
func (w *world) mend(b blow) {
	node := w.failure.node
	if w.mu.Lock(); b == cut {
		// Nothing of its stop reaches the disk.
		w.failure = &failure{node: node, errno: syscall.EIO, at: 1, lasting: true, fired: make(chan struct{})}
	}
	w.mu.Unlock()
	// It has the same trouble to report, or none if nothing was left to write.
	_ = w.members[node].stop()
	w.mu.Lock()
	if w.failure = nil; b == cut {
		w.journal = w.journal.cut(node)
	}
	w.mu.Unlock()
	w.mount(node)
}

// failEach fails each I/O of a script in turn, on each node and in each way.
func (s *sweep) failEach(past journal, script []step, size int) {
	for node := range s.nodes {
		for _, errno := range []syscall.Errno{syscall.EIO, syscall.ENOSPC} {
			counter := &failure{node: node, errno: errno}
			s.record(past, counter, script)
			var failures []failure
			for at := 1; at <= counter.seen; at++ {
				// Two nodes take longer, so each of their I/Os fails in one of the two ways.
				lasting := randomFor(at).IntN(2) == 0
				if failures = append(failures, failure{node: node, errno: errno, at: at, lasting: lasting}); s.nodes == 1 {
					failures = append(failures, failure{node: node, errno: errno, at: at, lasting: !lasting})
				}
			}
			for _, f := range sample(failures, s.thin(size)) {
				s.fail(past, script, &f)
			}
		}
	}
}

func (s *sweep) fail(past journal, script []step, f *failure) {
	f.fired = make(chan struct{})
	name := fmt.Sprintf("failures with %q, once", f.errno)
	if f.lasting {
		name = fmt.Sprintf("failures with %q, lasting", f.errno)
	}
	// Of the four failures of an I/O, two are followed by a power cut.
	b := kill
	if f.lasting == (f.errno == syscall.EIO) {
		b = cut
	}
	s.try(fmt.Sprintf("%s: I/O %d of node %d, then %s", name, f.at, f.node+1, b), func() journal { return past }, func(ctx context.Context, w *world) error {
		w.failure = f
		err := w.endure(ctx, script)
		if w.mend(b); err == nil {
			err = s.finish(ctx, w, w.verify(ctx))
		}
		// The background work differs a little from run to run, so the last I/O may not come.
		if f.hasFired() {
			s.count(name, 1)
		}
		if err != nil {
			return fmt.Errorf("failing to %v: %w", f.first, err)
		}
		return nil
	})
}

func TestAFailureOfAnyIOLosesNothing(t *testing.T) {
	eachDeployment(t, func(s *sweep) { s.failEach(nil, s.steps, 32/(s.nodes*s.nodes)) })
}

func TestAFailureOfAnyIOOfARecoveryLosesNothing(t *testing.T) {
	eachDeployment(t, func(s *sweep) {
		running, _ := s.record(nil, nil, s.steps)
		s.failEach(running.after(s.everywhere(cut)), []step{starting, flushing, stopping}, 16/(s.nodes*s.nodes))
	})
}

// After a failed sync, the operating system may go on showing data that it will never write.
func TestTheNextOpenDoesNotBuildOnAFailedSync(t *testing.T) {
	t.Parallel()
	script := []step{starting, creating(ledger, 0), committing(0), committing(0), stopping, starting, committing(0)}
	newSweep(t, 1, workloads[0], func(s *sweep) {
		counter := &failure{errno: syscall.ENOSPC}
		s.record(nil, counter, script)
		for at := 1; at <= counter.seen; at++ {
			s.fail(nil, script, &failure{errno: syscall.ENOSPC, at: at})
		}
	})
}

// The write that gives a loaded table its name may fail on another node than the loader's, and be found all the same.
func TestATableWhoseNamingFailedIsInDoubt(t *testing.T) {
	t.Parallel()
	script := []step{starting, creating(ledger, 0), creatingFrom(1, edit{"draft", 0, 50, 1, puts})}
	newSweep(t, 2, workloads[0], func(s *sweep) {
		var first, last int
		count := func(seen *int) step {
			return func(_ context.Context, w *world) error {
				w.mu.Lock()
				defer w.mu.Unlock()
				*seen = w.failure.seen
				return nil
			}
		}
		s.record(nil, &failure{errno: syscall.ENOSPC}, []step{script[0], script[1], count(&first), script[2], count(&last)})
		for at := first + 1; at <= last; at++ {
			s.fail(nil, script, &failure{errno: syscall.ENOSPC, at: at, lasting: true})
		}
	})
}
