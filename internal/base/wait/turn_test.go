package wait

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

func TestTurnsAreBookedOneAfterAnother(t *testing.T) {
	now, cores := time.Hour, runtime.GOMAXPROCS(0)
	booked.Store(int64(now))
	urgentAt.Store(int64(now))
	defer booked.Store(0)
	defer urgentAt.Store(0)
	first := book(now, 700*time.Microsecond, cores)
	second := book(now, 700*time.Microsecond, cores)
	if a, b := (first - now).Round(time.Microsecond), (second - first).Round(time.Microsecond); a != time.Millisecond || b != time.Millisecond {
		t.Errorf("after urgent work, two turns of 0.7 ms on all cores cost %v and %v, want 1 ms each", a, b)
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
	// Its next turn lies far ahead.
	taking.(*turns).began.Store(int64(time.Since(started) + time.Hour))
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
