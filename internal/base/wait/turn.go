package wait

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"
)

// Go has no priorities. A commit that wakes up behind a hundred busy workers waits for all of them, and the network is polled late while
// any goroutine can run. So queries take turns: the workers of one work for a quantum, and then sleep until a clock that they all share
// says that the process has had time for that work. That keeps a part of the cores idle. The state is the process's, as the scheduler is.
const (
	quantum = 400 * time.Microsecond
	// longestTurn is the most that one turn counts for, since the query may have spent it waiting for something else.
	longestTurn = 10 * time.Millisecond
	// The shared clock may lag by mostLag, which makes up for sleeps that last too long.
	mostLag = 2 * time.Millisecond
	// The workers get urgentShare of the cores for urgentFor after urgent work, and crowdedShare while they are many more than the cores.
	urgentShare, crowdedShare = 0.7, 0.9
	urgentFor                 = 250 * time.Millisecond
	// crowded is how long the other queries must take for their turns to count as many.
	crowded = 4 * time.Millisecond
)

var (
	started = time.Now()
	// urgent is set by the first urgent work since a worker has last looked, and urgentAt is when that was.
	urgent   atomic.Bool
	urgentAt atomic.Int64
	// booked is the time up to which the workers' share of the cores has been used.
	booked atomic.Int64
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
	if (began == 0 || now-began >= quantum) && t.began.CompareAndSwap(int64(began), int64(now)) && began != 0 {
		began = book(now, min(now-began, longestTurn), 1+int(t.helpers.Load()))
		t.began.Store(int64(began))
		now = time.Since(started)
	}
	if began > now {
		_ = Sleep(ctx, began-now)
	}
	return ctx.Err()
}

// book charges a turn of some goroutines to the shared clock, and returns when their next one may begin.
func book(now, worked time.Duration, goroutines int) time.Duration {
	share, cores := crowdedShare, runtime.GOMAXPROCS(0)
	urgent.Store(false)
	if at := time.Duration(urgentAt.Load()); at > 0 && now-at < urgentFor {
		share = urgentShare
	} else if time.Duration(booked.Load()) < now+crowded {
		if runtime.Gosched(); time.Since(started) < now+crowded {
			return now
		}
	}
	cost := time.Duration(float64(worked) / share * float64(min(goroutines, cores)) / float64(cores))
	for {
		// The turn has just been taken, so only what it costs beyond its own length lies ahead.
		before := booked.Load()
		if until := max(time.Duration(before), now-worked-mostLag) + cost; booked.CompareAndSwap(before, int64(until)) {
			return max(until, now)
		}
	}
}
