package wait

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"
)

// Go has no priorities. A commit that wakes up behind a hundred busy workers waits for all of them, and the network is polled late while
// any goroutine can run. So while there is urgent work, or while they are many more than the cores, the workers of queries take turns: each
// works for a quantum, and then waits at a gate until nothing else wants its core. The state is the process's, as the scheduler is.
const (
	quantum = 300 * time.Microsecond
	// A turn is longer by 1/delayShare of the time that other work has delayed it, up to longestTurn.
	delayShare  = 4
	longestTurn = 5 * time.Millisecond
	// urgentFor is how long after urgent work more of it is expected.
	urgentFor = 250 * time.Millisecond
	// crowded is how long the other goroutines must take for their turns to count as many.
	crowded = 4 * time.Millisecond
)

var (
	started = time.Now()
	// urgent is set by the first urgent work since a worker has last looked, and urgentAt is when that was.
	urgent   atomic.Bool
	urgentAt atomic.Int64
	idle     = gate{first: make(chan struct{}, 1)}
)

// NoteUrgent says that work is going on for which someone waits, such as a commit. It is cheap enough to be called for each.
func NoteUrgent() {
	if !urgent.Load() {
		urgentAt.Store(int64(time.Since(started)))
		urgent.Store(true)
	}
}

// turns is a context whose goroutines take their turns together.
type turns struct {
	context.Context
	// began is the start of the current turn, which may lie ahead. helpers counts the goroutines besides the first.
	began   atomic.Int64
	helpers atomic.Int32
}

type turnsKey struct{}

func (t *turns) Value(key any) any {
	if key == (turnsKey{}) {
		return t
	}
	return t.Context.Value(key)
}

// WithTurns returns a context for work that keeps cores busy, and calls [Yield]. It returns ctx if that is one already.
func WithTurns(ctx context.Context) context.Context {
	if ctx.Value(turnsKey{}) != nil {
		return ctx
	}
	return &turns{Context: ctx}
}

// Help runs work as one more goroutine of a context from WithTurns.
func Help(ctx context.Context, work func()) {
	if t, ok := ctx.Value(turnsKey{}).(*turns); ok {
		t.helpers.Add(1)
		defer t.helpers.Add(-1)
	}
	work()
}

// Yield is called between small steps of the work. It lets urgent work go first, and returns the error of ctx.
func Yield(ctx context.Context) error {
	t, ok := ctx.Value(turnsKey{}).(*turns)
	if !ok {
		return ctx.Err()
	}
	now, began := time.Since(started), time.Duration(t.began.Load())
	if now < 0 {
		// The clock is a simulated one, which work does not advance, and which can't be compared with the shared one.
		return ctx.Err()
	}
	// Whoever finds the quantum over gives way, so it is divided among the goroutines.
	over := now-began >= quantum/time.Duration(1+t.helpers.Load())
	if over && t.began.CompareAndSwap(int64(began), int64(now)) && began != 0 && mustGiveWay(now) {
		if extra := idle.pass(ctx) / delayShare; extra > quantum {
			t.began.Store(int64(time.Since(started) + min(extra, longestTurn)))
		} else {
			t.began.Store(int64(time.Since(started)))
		}
	}
	return ctx.Err()
}

// mustGiveWay reports whether a worker must pass the gate. If not, it has let the other goroutines run.
func mustGiveWay(now time.Duration) bool {
	urgent.Store(false)
	if at := time.Duration(urgentAt.Load()); at > 0 && now-at < urgentFor || int(idle.waiting.Load()) > runtime.GOMAXPROCS(0) {
		return true
	}
	runtime.Gosched()
	return time.Since(started) >= now+crowded
}
