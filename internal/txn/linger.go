package txn

import (
	"runtime"
	"time"
)

// linger lets a group wait a moment for the writers that the last group has just let go. Otherwise
// they fall into two parties that take turns, and each commit waits for two syncs.
type linger struct {
	// writers is the commits that were in flight when the last sync ended, and sync about how long one takes.
	writers int
	sync    time.Duration
}

// A group waits half a sync in all, at most a millisecond, and gives up when nobody has come for a part of that.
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
