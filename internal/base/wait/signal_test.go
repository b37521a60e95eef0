package wait

import (
	"sync"
	"sync/atomic"
	"testing"
)

// A lost wake-up would leave a waiter blocked after the last change.
func TestNoWaiterMissesAChange(t *testing.T) {
	const last = 20_000
	var signal Signal
	var value atomic.Int64
	var waiters sync.WaitGroup
	for range 4 {
		waiters.Go(func() {
			for next := signal.Next(); value.Load() < last; next = signal.Next() {
				<-next
			}
		})
	}
	for range last {
		value.Add(1)
		signal.Notify()
	}
	waiters.Wait()
	select {
	case <-signal.Next():
		t.Error("a channel is closed though nothing has changed since it was taken")
	default:
	}
}
