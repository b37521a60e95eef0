package ch

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// The phases of a measurement.
const (
	calm        = "calm"
	withQueries = "with queries"
)

// A Stream is one client that runs the queries, one after the other.
type Stream struct {
	Queries []string
	// Ask runs a query in a read-only transaction, and reads all its rows.
	Ask func(ctx context.Context, sql string) error
	// AfterPass, if it is set, follows each pass over the queries, and is not timed.
	AfterPass func(context.Context) error
}

// Measurement is a load without the queries and with them.
type Measurement struct {
	Calm, WithQueries drive.Phase
	// Seconds has the mean time of each query, over so many Passes.
	Seconds []float64
	Passes  int
}

// Measure offers a load for d, and then again beside the stream, which makes whole passes until d is over.
func (s Stream) Measure(ctx context.Context, r *drive.Recorder, load drive.Load, d time.Duration) (m Measurement, err error) {
	r.Mark(calm, "", r.Now(), r.Now())
	if m.Calm, err = r.Measure(ctx, calm, load, d); err != nil {
		return m, err
	}
	r.Mark(withQueries, "", r.Now(), r.Now())
	m.Seconds = make([]float64, len(s.Queries))
	err = r.Drive(ctx, withQueries, load, func() (err error) {
		for start := time.Now(); err == nil && (m.Passes == 0 || time.Since(start) < d); m.Passes++ {
			err = s.pass(ctx, m.Seconds)
		}
		return err
	})
	for i := range m.Seconds {
		m.Seconds[i] /= float64(max(m.Passes, 1))
	}
	m.WithQueries = r.Result().Phase(withQueries)
	return m, err
}

// pass adds the time of each query to seconds.
func (s Stream) pass(ctx context.Context, seconds []float64) error {
	for i, sql := range s.Queries {
		start := time.Now()
		if err := s.Ask(ctx, sql); err != nil {
			return fmt.Errorf("query %d: %w", i+1, err)
		}
		seconds[i] += time.Since(start).Seconds()
	}
	if s.AfterPass == nil {
		return nil
	}
	return s.AfterPass(ctx)
}

// QuerySeconds returns the geometric mean of the queries' times.
func (m Measurement) QuerySeconds() float64 {
	var logs float64
	for _, seconds := range m.Seconds {
		logs += math.Log(seconds)
	}
	return math.Exp(logs / float64(len(m.Seconds)))
}
