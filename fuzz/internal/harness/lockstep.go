package harness

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/vfs/errorfs"
)

// turnTimeout ends a turn in which the two sides wait for each other, as when a commit needs the catalog.
const turnTimeout = 20 * time.Millisecond

// Lockstep makes a split, a move or a flush take turns with commits: at each durable write, the background work waits for one commit. Left
// to the scheduler, a small move would end between two commits, and prove nothing about dual writes.
type Lockstep struct {
	engaged atomic.Bool
	// waiting receives a channel from paused work. Closing that channel resumes the work.
	waiting chan chan struct{}
}

// Engage turns the lockstep on or off.
func (t *Lockstep) Engage(on bool) { t.engaged.Store(on) }

// Turn waits until the background work is paused or done, and returns the function that resumes it.
func (t *Lockstep) Turn(done <-chan struct{}) (resume func()) {
	select {
	case held := <-t.waiting:
		return func() { close(held) }
	case <-done:
	case <-time.After(turnTimeout):
	}
	return func() {}
}

// MaybeError implements errorfs.Injector. It only ever delays.
func (t *Lockstep) MaybeError(op errorfs.Op, path string) error {
	if !t.engaged.Load() || !isDurableStep(op, path) {
		return nil
	}
	held, timeout := make(chan struct{}), time.After(turnTimeout)
	select {
	case t.waiting <- held:
		select {
		case <-held:
		case <-timeout:
		}
	case <-timeout:
	}
	return nil
}

// isDurableStep looks at the catalog's writes rather than its syncs, which are of a kind that errorfs does not report.
func isDurableStep(op errorfs.Op, path string) bool {
	return op == errorfs.OpFileWrite && strings.Contains(path, "catalog") || op == errorfs.OpFileSync && strings.HasSuffix(path, ".seg")
}
