package main

import (
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// comparison names what is measured. It is a row of the table of results.
type comparison struct {
	title string
	unit  unit
}

type unit struct {
	name         string
	moreIsBetter bool
}

var (
	milliseconds = unit{"ms", false}
	megabytes    = unit{"MB", false}
	mebibytes    = unit{"MiB", false}
	perSecond    = unit{"a second", true}
	perMinute    = unit{"a minute", true}
)

// side is one engine or setting in a comparison.
type side struct {
	name string
	// measure does the work once, and fails on a wrong answer.
	measure func() (float64, error)
	// reset, if it is set, follows each measurement.
	reset func() error
}

// timed measures work in milliseconds.
func timed(work func() error) func() (float64, error) {
	return func() (float64, error) {
		// No side pays for collecting another's garbage.
		runtime.GC()
		start := time.Now()
		err := work()
		return time.Since(start).Seconds() * 1000, err
	}
}

// compare measures a subject and its peers, after one round that only warms them up, and reports the result.
func (s *workspace) compare(g comparison, sides ...side) error {
	if _, err := s.measure(1, sides); err != nil {
		return fmt.Errorf("%s: %w", g.title, err)
	}
	return s.compareCold(g, s.rounds, sides...)
}

func (s *workspace) compareCold(g comparison, rounds int, sides ...side) error {
	figures, err := s.measure(rounds, sides)
	if err != nil {
		return fmt.Errorf("%s: %w", g.title, err)
	}
	s.report.add(g, figures...)
	return nil
}

// measure runs the sides by turns, so that a noisy moment hits them all.
func (s *workspace) measure(rounds int, sides []side) ([]series, error) {
	all := make([]series, len(sides))
	for range rounds {
		for i, side := range sides {
			if err := s.ctx.Err(); err != nil {
				return nil, err
			}
			figure, err := side.measure()
			if err == nil && side.reset != nil {
				err = side.reset()
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", side.name, err)
			}
			all[i] = series{side.name, append(all[i].figures, figure)}
		}
	}
	return all, nil
}

// peak runs a closed loop, for less time at a smaller scale.
func (s *workspace) peak(clients int, d time.Duration, run drive.Transaction) (drive.Phase, error) {
	var recorder drive.Recorder
	phase, err := recorder.Measure(s.ctx, "peak", drive.Load{Clients: clients, Run: run}, s.shortened(d))
	if err == nil && phase.Failed > 0 {
		err = errors.New(recorder.Result().FirstFailure)
	}
	return phase, err
}
