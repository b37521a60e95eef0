package harness

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/vfs/errorfs"
)

// turnTimeout ends a turn in which the two sides wait for each other, as when a commit needs the catalog.
const turnTimeout = 20 * time.Millisecond

// Turnstile makes a split, a move or a flush take turns with commits: each time
// that it makes something durable, it waits for one commit. Left to the scheduler,
// a small move would end between two commits, and prove nothing about dual writes.
type Turnstile struct {
	engaged atomic.Bool
	// waiting offers the channel whose closing lets the work go on.
	waiting chan chan struct{}
}

// Engage starts or ends the taking of turns.
func (t *Turnstile) Engage(on bool) { t.engaged.Store(on) }

// Turn waits until the work is held up or done, and returns the function that lets it go on.
func (t *Turnstile) Turn(done <-chan struct{}) (resume func()) {
	select {
	case held := <-t.waiting:
		return func() { close(held) }
	case <-done:
	case <-time.After(turnTimeout):
	}
	return func() {}
}

// MaybeError implements errorfs.Injector. It only ever delays.
func (t *Turnstile) MaybeError(op errorfs.Op, path string) error {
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

// isDurableStep goes by the catalog's writes, since errorfs does not report the kind of sync that follows each.
func isDurableStep(op errorfs.Op, path string) bool {
	return op == errorfs.OpFileWrite && strings.Contains(path, "catalog") || op == errorfs.OpFileSync && strings.HasSuffix(path, ".seg")
}
