package wait

import "sync/atomic"

// Signal wakes everyone who waits for a value to change. Its zero value is ready.
//
// A waiter calls Next before it reads the value, and a writer calls Notify after it has changed it, so no change is missed.
type Signal struct {
	next atomic.Pointer[chan struct{}]
}

// Next returns a channel that the next Notify closes.
func (s *Signal) Next() <-chan struct{} {
	for {
		if next := s.next.Load(); next != nil {
			return *next
		}
		s.next.CompareAndSwap(nil, new(make(chan struct{})))
	}
}

// Notify wakes the waiters. It allocates nothing.
func (s *Signal) Notify() {
	if next := s.next.Swap(nil); next != nil {
		close(*next)
	}
}
