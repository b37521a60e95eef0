package wait

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAllPassTheGateThoughTheProcessIsNeverIdle(t *testing.T) {
	var hogs, passers sync.WaitGroup
	var over atomic.Bool
	for range runtime.GOMAXPROCS(0) + 1 {
		hogs.Go(func() {
			for !over.Load() {
				runtime.Gosched()
			}
		})
	}
	g := gate{first: make(chan struct{}, 1)}
	for range 4 {
		passers.Go(func() { g.pass(t.Context()) })
	}
	passers.Wait()
	over.Store(true)
	hogs.Wait()
	if g.waiting.Load() != 0 || len(g.first) != 0 {
		t.Errorf("%d are still in line, and %d first", g.waiting.Load(), len(g.first))
	}
}

func TestAnEndedContextLeavesTheLine(t *testing.T) {
	g := gate{first: make(chan struct{}, 1)}
	g.first <- struct{}{}
	g.waiting.Add(1)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if g.pass(ctx); g.waiting.Load() != 1 || len(g.first) != 1 {
		t.Errorf("%d are in line, and %d first", g.waiting.Load(), len(g.first))
	}
}

func TestTheRuntimeCountsGoroutines(t *testing.T) {
	if s := look(); s.running == 0 {
		t.Errorf("the schedule is %+v, though this test runs", s)
	}
}

func TestYieldReportsTheEndOfItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	taking := WithTurns(ctx)
	if WithTurns(taking) != taking {
		t.Error("a context that takes turns was wrapped again")
	}
	if err := Yield(taking); err != nil {
		t.Fatal(err)
	}
	cancel()
	for _, ended := range []context.Context{ctx, taking} {
		if err := Yield(ended); !errors.Is(err, context.Canceled) {
			t.Errorf("Yield returned %v", err)
		}
	}
}

func TestYieldDoesNotSleepOnASimulatedClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := WithTurns(t.Context())
		for range 3 {
			time.Sleep(time.Second)
			before := time.Now()
			if err := Yield(ctx); err != nil || time.Since(before) != 0 {
				t.Errorf("Yield took %v, and returned %v", time.Since(before), err)
			}
		}
	})
}
