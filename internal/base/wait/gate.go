package wait

import (
	"context"
	"runtime"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// nap is just long enough for the scheduler to find other work first.
	nap = 20 * time.Microsecond
	// mostDelay bounds the naps of one goroutine, so that a process that is never idle does not starve it.
	mostDelay = 2 * time.Millisecond
)

// gate lets goroutines pass, in order, when the process has nothing else to run. The first in line sleeps on an Alarm. Go polls that with
// the network, and so only once a core has run out of goroutines.
type gate struct {
	// first is held by the first in line, and waiting counts the whole line.
	first   chan struct{}
	waiting atomic.Int32
	// alarm is made by the first nap, and lasts as long as the process.
	alarm *Alarm
}

// pass returns how long other work has delayed the caller once it was first in line.
func (g *gate) pass(ctx context.Context) (delay time.Duration) {
	if g.waiting.Load() == 0 && look().hasIdleCore() {
		return 0
	}
	g.waiting.Add(1)
	defer g.waiting.Add(-1)
	select {
	case g.first <- struct{}{}:
		defer func() { <-g.first }()
	case <-ctx.Done():
		return 0
	}
	for start, free := time.Now(), look().hasIdleCore(); !free && delay < mostDelay; delay = time.Since(start) {
		g.nap()
		free = look().runnable == 0
	}
	return delay
}

func (g *gate) nap() {
	if g.alarm == nil {
		// If the process is out of files, a later nap tries again.
		g.alarm, _ = NewAlarm()
	}
	if g.alarm == nil {
		time.Sleep(nap)
	} else {
		g.alarm.Sleep(nap)
	}
}

// schedule counts the goroutines that wait for a core, and those that have one or may have one in a system call.
type schedule struct{ runnable, running uint64 }

// hasIdleCore also means that the network is being polled.
func (s schedule) hasIdleCore() bool {
	return s.runnable == 0 && s.running < uint64(runtime.GOMAXPROCS(0))
}

var samples = sync.Pool{New: func() any {
	return &[...]metrics.Sample{
		{Name: "/sched/goroutines/runnable:goroutines"}, {Name: "/sched/goroutines/running:goroutines"}, {Name: "/sched/goroutines/not-in-go:goroutines"},
	}
}}

func look() schedule {
	s := samples.Get().(*[3]metrics.Sample)
	defer samples.Put(s)
	metrics.Read(s[:])
	return schedule{s[0].Value.Uint64(), s[1].Value.Uint64() + s[2].Value.Uint64()}
}
