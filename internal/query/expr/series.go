package expr

import (
	"fmt"
	"math"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// mostMonthSteps bounds a series whose step has months, since its elements are listed.
const mostMonthSteps = 10_000

// timeSeries is the timestamps of range or generate_series.
type timeSeries struct {
	start, step, length int64
	// listed has the elements if the step has months, which differ in length.
	listed []int64
}

// newTimeSeries takes the name of the function, the start, the stop and the step.
func newTimeSeries(args []*Expr) (s timeSeries, err error) {
	function, _ := args[0].Constant()
	name := string(function.Data)
	if args, err = expectAll(name, args[1:4], timestampType, timestampType, intervalType); err != nil {
		return s, err
	}
	for _, arg := range args {
		if _, ok := arg.Constant(); !ok {
			return s, fmt.Errorf("%s takes constants, not %.60s", name, arg)
		}
	}
	values, ok := constants(args)
	if !ok {
		return s, nil
	}
	start, stop, step := values[0].Int, values[1].Int, values[2].Span()
	rising := step.Months > 0 || step.Days > 0 || step.Micros > 0
	if falling := step.Months < 0 || step.Days < 0 || step.Micros < 0; rising == falling {
		return s, fmt.Errorf("the step of %s can't be 0, or have parts of both signs", name)
	}
	within := func(t int64) bool { return t == stop && name != "range" || t != stop && t < stop == rising }
	if micros, fits := spanMicros(step); fits && step.Months == 0 && within(start) {
		distance, stride := uint64(stop-start), uint64(micros)
		if !rising {
			distance, stride = -distance, -stride
		}
		s = timeSeries{start: start, step: micros, length: int64(min(distance/stride, math.MaxInt64-1))}
		s.length += int64(kernel.Bit(name != "range" || distance%stride != 0))
		return s, nil
	}
	// As in DuckDB, each step starts from the last, so a day that a short month has cut stays cut.
	for t, fits := start, true; fits && within(t); s.length++ {
		if s.listed = append(s.listed, t); len(s.listed) > mostMonthSteps {
			return s, fmt.Errorf("%w: %s gives more than %d rows in steps of months", errs.ErrTooLarge, name, mostMonthSteps)
		}
		days := daysToMonth(timeOf(timestampType, t), int64(step.Months)) + int64(step.Days)
		t, fits = kernel.Product(days, value.MicrosPerDay).Add(kernel.Wide(t)).Add(kernel.Wide(step.Micros)).Int64()
	}
	return s, nil
}

func seriesLength(args []*Expr) (*Expr, error) {
	s, err := newTimeSeries(args)
	return Const(value.OfInt(s.length)), err
}

// seriesElement takes the arguments of newTimeSeries, and an index from 0.
func seriesElement(args []*Expr) (*Expr, error) {
	s, err := newTimeSeries(args)
	if err != nil {
		return nil, err
	}
	element := unary(func(i int64) (int64, bool) {
		if uint64(i) < uint64(len(s.listed)) {
			return s.listed[i], true
		}
		return s.start + i*s.step, true
	})
	return build(timestampType, element, callText("series", args), args[4]), nil
}
