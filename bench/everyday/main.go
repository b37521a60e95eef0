//go:build linux

// Command everyday measures what a small service does all day, beside SQLite: small queries, single commits, queues and counters.
// docs/performance.md has the method.
//
//	go -C bench run ./everyday [-scale 1] [-rounds 7] [-cpu] [versions] [queries] [shapes] [commits] [queue] [counter] [ranges] [patterns]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

// part is one table of the report.
type part struct {
	name string
	run  func(*trial) error
}

// The versions come first, since the peak memory is that of the process.
var parts = []part{
	{"versions", manyVersions}, {"queries", smallQueries}, {"shapes", otherShapes}, {"commits", singleCommits},
	{"queue", queueHead}, {"counter", hotCounter}, {"ranges", refillRange}, {"patterns", usualPatterns},
}

// settings are the same for all parts.
type settings struct {
	// scale multiplies the rows and the operations.
	scale  float64
	rounds int
	// cpu reports processor time in place of elapsed time.
	cpu bool
	// idle is long enough without a write for KiVi to flush.
	idle time.Duration
}

func main() {
	s := settings{idle: 3 * time.Second}
	flag.Float64Var(&s.scale, "scale", 1, "a factor for the numbers of rows and operations")
	flag.IntVar(&s.rounds, "rounds", 7, "the rounds of which each figure is the median")
	flag.BoolVar(&s.cpu, "cpu", false, "report processor time, which a busy machine disturbs less than elapsed time")
	flag.Parse()
	if err := s.run(os.Stdout, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "everyday:", err)
		os.Exit(1)
	}
}

func (s settings) run(out io.Writer, names []string) error {
	if s.scale <= 0 || s.rounds < 1 {
		return errors.New("-scale and -rounds must be above zero")
	}
	for _, name := range names {
		if !slices.ContainsFunc(parts, func(p part) bool { return p.name == name }) {
			return fmt.Errorf("%q is none of versions, queries, shapes, commits, queue, counter, ranges and patterns", name)
		}
	}
	for _, p := range parts {
		if len(names) > 0 && !slices.Contains(names, p.name) {
			continue
		}
		// The context can't be cancelled, since SQLite's driver would then start a goroutine for each row.
		t := &trial{settings: s, ctx: context.Background()}
		if err := errors.Join(p.run(t), t.close()); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
		if _, err := fmt.Fprintln(out, t.report.String()); err != nil {
			return err
		}
	}
	return nil
}
