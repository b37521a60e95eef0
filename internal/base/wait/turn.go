package wait

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"
)

// Go has no priorities. A commit that wakes up behind a hundred busy workers waits for all of them, and the network is polled late while
// any goroutine can run. So the workers of queries take turns: they work for a quantum, and then sleep until a clock that they all share
// says that the process has had time for that work. That keeps a part of the cores idle. The state is the process's, as the scheduler is.
const (
	quantum = 400 * time.Microsecond
	// longestTurn is the most that one turn counts for, since a worker may have spent it waiting for something else.
	longestTurn = 2 * time.Millisecond
	// The workers get urgentShare of the cores for urgentFor after urgent work, and crowdedShare while they are many more than the cores.
	urgentShare, crowdedShare = 0.7, 0.9
	urgentFor                 = 100 * time.Millisecond
	// crowded is how long the other workers must take for their turns to count as many.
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

// Turn is the state of one worker that keeps a core busy. Its zero value is ready.
type Turn struct {
	steps int
	began time.Duration
}

// Yield is called between small steps of the work. It lets urgent work go first, and returns early if ctx ends.
func (t *Turn) Yield(ctx context.Context) {
	const freeSteps = 4
	if t.steps++; t.steps < freeSteps {
		return
	}
	now := time.Since(started)
	if t.began == 0 {
		t.began = now
	}
	worked := min(now-t.began, longestTurn)
	if worked < quantum {
		return
	}
	defer func() { t.began = time.Since(started) }()
	share := crowdedShare
	urgent.Store(false)
	if at := time.Duration(urgentAt.Load()); at > 0 && now-at < urgentFor {
		share = urgentShare
	} else if time.Duration(booked.Load()) < now+crowded {
		if runtime.Gosched(); time.Since(started) < now+crowded {
			return
		}
	}
	cost := time.Duration(float64(worked) / share / float64(runtime.GOMAXPROCS(0)))
	for {
		// The clock may lag a little, which makes up for sleeps that last too long.
		before := booked.Load()
		if until := max(time.Duration(before), now-longestTurn) + cost; booked.CompareAndSwap(before, int64(until)) {
			if until > now {
				_ = Sleep(ctx, until-now)
			}
			return
		}
	}
}
