package txn

import (
	"runtime"
	"time"
)

// linger delays a group for the writers just acknowledged. Otherwise writers split into two alternating groups, and each waits for two
// syncs.
type linger struct {
	// writers is the number of commits that were in flight when the last sync ended, and sync is about how long a sync takes.
	writers int
	sync    time.Duration
}

// A group waits at most half a sync, and at most longestLinger. It stops early when no commit has arrived for 1/lingerGaps of that time.
const (
	longestLinger = time.Millisecond
	lingerGaps    = 4
)

func (l *linger) note(writers int, sync time.Duration) {
	// One slow sync must not make the next group slow too.
	l.writers, l.sync = writers, min(sync, l.sync+l.sync/8+10*time.Microsecond)
}

// wait returns once the writers are back, or when waiting no longer pays. Timers are too coarse for that, so it yields.
func (l *linger) wait(arrived func() int) {
	count := arrived()
	if count >= l.writers {
		return
	}
	most, start := min(l.sync/2, longestLinger), time.Now()
	for last, now := time.Duration(0), time.Duration(0); count < l.writers && now < most && now-last < most/lingerGaps; {
		runtime.Gosched()
		now = time.Since(start)
		if more := arrived(); more > count {
			count, last = more, now
		}
	}
}
