package sim

import (
	"container/heap"
	"math/rand/v2"
	"sync"
	"testing/synctest"
	"time"

	"github.com/cespare/xxhash/v2"
)

// hash is the identity of a message or a step, and the source of all its luck.
type hash uint64

func (h hash) with(n uint64) hash { return hash(rand.NewPCG(uint64(h)^n, n).Uint64()) }

func (h hash) withBytes(data []byte) hash { return h.with(xxhash.Sum64(data)) }

func (h hash) withText(text string) hash { return h.with(xxhash.Sum64String(text)) }

func (h hash) below(n int) int { return int(h % hash(n)) }

func (h hash) chance(p float64) bool { return float64(h>>11) < p*(1<<53) }

// about returns a duration from half of d to one and a half.
func (h hash) about(d time.Duration) time.Duration { return d/2 + time.Duration(h%hash(d+1)) }

// agenda is the queue of events. They run one at a time, on the goroutine that calls runUntil.
type agenda struct {
	start time.Time
	added chan struct{}

	mu     sync.Mutex
	events events
}

type event struct {
	at  time.Duration
	id  hash
	act func()
}

type events []*event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(*event)) }

func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].id < e[j].id
}

func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}

func newAgenda() *agenda { return &agenda{start: time.Now(), added: make(chan struct{}, 1)} }

func (a *agenda) now() time.Duration { return time.Since(a.start) }

// after adds an event. Any goroutine may call it.
func (a *agenda) after(delay time.Duration, id hash, act func()) {
	a.mu.Lock()
	heap.Push(&a.events, &event{a.now() + delay, id, act})
	a.mu.Unlock()
	select {
	case a.added <- struct{}{}:
	default:
	}
}

// pause returns as an event of its own, so that the caller has the world to itself.
func (a *agenda) pause(delay time.Duration, id hash) {
	woken := make(chan struct{})
	a.after(delay, id, func() { close(woken) })
	<-woken
}

// runUntil runs events until done says so, or for at most some time. It reports whether done has said so.
func (a *agenda) runUntil(most time.Duration, done func() bool) bool {
	timer := time.NewTimer(most)
	defer timer.Stop()
	for end := a.now() + most; ; {
		synctest.Wait()
		if done() {
			return true
		}
		due, next := a.take(end)
		switch {
		case due != nil:
			due.act()
		case a.now() >= end:
			return false
		default:
			// The timers of the real code may fire meanwhile, and add earlier events.
			timer.Reset(next - a.now())
			select {
			case <-timer.C:
			case <-a.added:
			}
		}
	}
}

func (a *agenda) runFor(d time.Duration) { a.runUntil(d, func() bool { return false }) }

// take returns an event that is due, or else how long there is none.
func (a *agenda) take(end time.Duration) (due *event, next time.Duration) {
	select {
	case <-a.added:
	default:
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case len(a.events) == 0:
		return nil, end
	case a.events[0].at > a.now():
		return nil, min(a.events[0].at, end)
	default:
		return heap.Pop(&a.events).(*event), 0
	}
}
