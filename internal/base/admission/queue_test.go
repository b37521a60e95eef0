package admission

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// queue has work of some size wait in the queue. The channel gets its leave once it is in.
func queue(t *testing.T, r *Queue, bytes int64) <-chan func() {
	entered := make(chan func(), 1)
	go func() {
		if leave, err := r.Enter(t.Context(), bytes); err == nil {
			entered <- leave
		}
	}()
	synctest.Wait()
	return entered
}

func TestWorkEntersInOrderAndTheOversizeAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewQueue(10)
		first, huge, small := queue(t, r, 6), queue(t, r, 30), queue(t, r, 1)
		for _, step := range []struct {
			in            <-chan func()
			held, waiting int64
		}{{first, 6, 2}, {huge, 30, 1}, {small, 1, 0}} {
			check.Equal(t, [2]int64{r.Held(), r.Waiting()}, [2]int64{step.held, step.waiting})
			leave := <-step.in
			leave()
			leave()
			synctest.Wait()
		}
		check.Equal(t, r.Held(), 0)
	})
}

func TestWorkThatNeverLeavesLetsInOneMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewQueue(10)
		for range 3 {
			queue(t, r, 10)
		}
		time.Sleep(maxHoldTime)
		synctest.Wait()
		check.Equal(t, [2]int64{r.Held(), r.Waiting()}, [2]int64{20, 1})
	})
}

func TestAWaitEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewQueue(10)
		queue(t, r, 10)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := r.Enter(ctx, 1)
		check.Is(t, err, context.DeadlineExceeded, "memory budget")
		check.Equal(t, r.Waiting(), 0)
	})
}

func TestACallIsInOneQueueAndWaitsForItOnce(t *testing.T) {
	queues := map[int64]*Queue{5: NewQueue(5), 50: NewQueue(50)}
	p := &Reservation{QueueFor: func(bytes int64) *Queue { return queues[bytes] }}
	ctx := WithReservation(t.Context(), p)
	for _, bytes := range []int64{5, 50, 50, 1} {
		check.OK(t, p.Need(ctx, bytes))
	}
	_, err := queues[50].Enter(ctx, 50)
	check.OK(t, err)
	check.Equal(t, [2]int64{queues[5].Held(), queues[50].Held()}, [2]int64{0, 50})
	p.End()
	check.Equal(t, queues[50].Held(), 0)
}
