package main

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"time"
)

// contest is one piece of work, done by two sides.
type contest struct {
	title         string
	subject, peer side
	// most is the target: the subject's time as a multiple of the peer's.
	most float64
}

type side struct {
	name string
	// run does the work once, and fails on a wrong answer. Only it is timed.
	run func() error
	// reset, if it is set, follows each run.
	reset func() error
}

// hold runs the sides by turns, so that a noisy moment hits both. The first round only warms them.
func (c contest) hold(ctx context.Context, rounds int, out io.Writer) error {
	sides := []side{c.subject, c.peer}
	times := make([][]time.Duration, len(sides))
	for round := 0; round <= rounds; round++ {
		for i, s := range sides {
			elapsed, err := s.time(ctx)
			if err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			if round > 0 {
				times[i] = append(times[i], elapsed)
			}
		}
	}
	fmt.Fprintf(out, "\n%s\n", c.title)
	for i, s := range sides {
		slices.Sort(times[i])
		fmt.Fprintf(out, "  %-16s %9.2f ms  (%.2f to %.2f)\n", s.name, millis(times[i][rounds/2]), millis(times[i][0]), millis(times[i][rounds-1]))
	}
	ratio, verdict := millis(times[0][rounds/2])/millis(times[1][rounds/2]), "met"
	if ratio > c.most {
		verdict = "MISSED"
	}
	fmt.Fprintf(out, "  ratio of times   %9.2f     (target at most %g: %s)\n", ratio, c.most, verdict)
	return nil
}

func (s side) time(ctx context.Context) (time.Duration, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	// Neither side pays for the other's garbage.
	runtime.GC()
	start := time.Now()
	err := s.run()
	elapsed := time.Since(start)
	if err == nil && s.reset != nil {
		err = s.reset()
	}
	return elapsed, err
}

func millis(d time.Duration) float64 { return d.Seconds() * 1000 }
