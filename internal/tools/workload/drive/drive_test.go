package drive

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func near(t *testing.T, name string, got, want float64) {
	t.Helper()
	if math.Abs(got-want) > want/100 {
		t.Errorf("%s is %v, want %v", name, got, want)
	}
}

// A slow machine can only make the latencies longer.
func TestAStallShowsInAllThatItHeldUp(t *testing.T) {
	const stall, count = 200 * time.Millisecond, 100
	var r Recorder
	var calls atomic.Int64
	enough := make(chan struct{})
	load := Load{Clients: 1, Rate: PerSecond(1e6), Run: func(context.Context, *Client) (Outcome, error) {
		switch calls.Add(1) {
		case 1:
			time.Sleep(stall)
		case count:
			close(enough)
		}
		return Outcome{}, nil
	}}
	check.OK(t, r.Drive(t.Context(), "all", load, func() error { <-enough; return nil }))
	// Whatever ran after the first hundred may have caught up, but those were due within 100 µs.
	var held int64
	for _, bar := range r.phases[0].latencies.Distribution() {
		if bar.To >= (stall - time.Millisecond).Microseconds() {
			held += bar.Count
		}
	}
	if held < count || r.Result().Phase("all").Transactions != calls.Load() {
		t.Errorf("%d of %d transactions felt the stall: %+v", held, calls.Load(), r.Result().Phases)
	}
}

func TestFiguresByPhaseAndStep(t *testing.T) {
	var r Recorder
	for i, name := range []string{"calm", "event", "calm"} {
		r.elapsed = time.Duration(i) * 10 * time.Second
		r.Enter(name)
	}
	origin := time.Now()
	r.origin = origin
	record := func(due, latency time.Duration, o Outcome, err error) {
		r.record(origin.Add(due), origin.Add(due+latency), o, err)
	}
	for n := range time.Duration(200) {
		record(n*time.Millisecond, (n+1)*time.Millisecond, Outcome{}, nil)
	}
	record(19*time.Second, 2*time.Second, Outcome{Kind: "slow", Aborts: 3}, nil)
	record(15*time.Second, time.Second, Outcome{}, errors.New("first"))
	record(25*time.Second, time.Microsecond, Outcome{}, errors.New("second"))
	r.origin, r.elapsed = time.Time{}, 30*time.Second

	result := r.Result()
	calm, event := result.Phase("calm"), result.Phase("event")
	check.Equal(t, []int64{calm.Transactions, calm.Aborts, calm.Failed, calm.Kind("slow").Transactions}, []int64{201, 0, 1, 1})
	check.Equal(t, []int64{event.Transactions, event.Aborts, event.Failed, result.Failed()}, []int64{0, 3, 1, 2})
	check.Equal(t, result.FirstFailure, "first")
	near(t, "the calm rate", calm.PerSecond, 201.0/20)
	near(t, "the calm p50", calm.P50, 0.1)
	near(t, "the calm p99", calm.P99, 0.198)
	near(t, "the p99 of the event", event.P99, 2)

	var transactions int64
	var seconds float64
	for _, s := range result.Timeline {
		transactions, seconds = transactions+s.Transactions, seconds+s.Seconds
		if s.From <= 19 && 19 < s.From+s.Seconds {
			near(t, "the p99 of its step", s.P99, 2)
		}
	}
	if near(t, "the timeline's length", seconds, 30); transactions != 201 || len(result.Timeline) > mostSteps {
		t.Errorf("%d steps have %d transactions", len(result.Timeline), transactions)
	}
}

func TestABacklogCountsWithItsWait(t *testing.T) {
	var r Recorder
	r.resume("all")
	r.recordUnserved(r.origin, r.origin.Add(10*time.Second), PerSecond(10_000))
	result := r.Result()
	check.Equal(t, []int64{result.Unserved, result.Phase("all").Transactions}, []int64{100_000, 0})
	near(t, "the p50", result.Phase("all").P50, 5)
	near(t, "the p99", result.Phase("all").P99, 9.9)
}

func TestABacklogKeepsTheRateAtWhichItWasDue(t *testing.T) {
	var r Recorder
	r.resume("all")
	rate := PerSecond(1000)
	rate.setFrom(r.origin.Add(time.Second), 10)
	r.recordUnserved(r.origin, r.origin.Add(3*time.Second), rate)
	check.Equal(t, r.Result().Unserved, 1000+20)

	alarm, err := wait.NewAlarm()
	check.OK(t, err)
	rate, due := PerSecond(1000), make(chan time.Time)
	go func() {
		defer close(due)
		r.dispatch(rate, alarm, due)
	}()
	first := <-due
	time.Sleep(10 * time.Millisecond)
	rate.Set(100)
	for i := range time.Duration(10) {
		check.Equal(t, (<-due).Sub(first), (i+1)*time.Millisecond)
	}
	alarm.Close()
	for open := true; open; {
		_, open = <-due
	}
}

func TestALoadThatNeverSucceedsSaysWhy(t *testing.T) {
	load := Load{Clients: 2, Run: func(context.Context, *Client) (Outcome, error) { panic("broken") }}
	_, err := new(Recorder).Rehearse(t.Context(), load, time.Millisecond)
	check.Is(t, err, nil, "no transaction succeeded", "broken")
}

func TestARehearsalLeavesOnlyItsFailures(t *testing.T) {
	var r Recorder
	var failures atomic.Int64
	load := Load{Clients: 2, Run: func(_ context.Context, c *Client) (Outcome, error) {
		if c.Number == 0 {
			return Outcome{}, nil
		}
		failures.Add(1)
		return Outcome{}, errors.New("early")
	}}
	for range 2 {
		_, err := r.Rehearse(t.Context(), load, time.Millisecond)
		check.OK(t, err)
	}
	result := r.Result()
	check.Equal(t, []int64{result.Failed(), result.FailedInRehearsal}, []int64{failures.Load(), failures.Load()})
	check.Equal(t, result.FirstFailure, "early")
	check.Equal(t, len(result.Phases), 0)
}

func TestZipf(t *testing.T) {
	const items, draws = 1000, 200_000
	z, random, counts := NewZipf(items), rand.New(rand.NewPCG(1, 2)), [items]float64{}
	for range draws {
		counts[z.Draw(random)]++
	}
	if first, ratio := counts[0]/draws, counts[0]/counts[99]; first < 0.12 || first > 0.14 || ratio < 80 || ratio > 120 {
		t.Errorf("the first rank has %v of the draws, %v times those of the hundredth", first, ratio)
	}
}
