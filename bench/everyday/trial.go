//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"
)

// trial is the run of one part, with the stores that it has opened.
type trial struct {
	settings
	ctx     context.Context
	report  strings.Builder
	closers []func() error
}

// scaled returns a number of rows or operations at the trial's scale.
func (t *trial) scaled(n int) int { return max(int(float64(n)*t.scale), 4) }

func (t *trial) newDir() (string, error) {
	dir, err := os.MkdirTemp("", "kivi-everyday")
	if err == nil {
		t.closers = append(t.closers, func() error { return os.RemoveAll(dir) })
	}
	return dir, err
}

// close closes and removes the stores so far.
func (t *trial) close() (err error) {
	for _, closer := range slices.Backward(t.closers) {
		err = errors.Join(err, closer())
	}
	t.closers = nil
	return err
}

// heading starts a table of Markdown, and row adds to it.
func (t *trial) heading(names ...string) {
	t.row(names[0], names[1:]...)
	t.report.WriteString("|---|" + strings.Repeat("--:|", len(names)-1) + "\n")
}

func (t *trial) row(name string, cells ...string) {
	t.report.WriteString("| " + name + " | " + strings.Join(cells, " | ") + " |\n")
}

func micros(seconds float64) string { return fmt.Sprintf("%.1f µs", seconds*1e6) }

func rate(seconds float64) string { return fmt.Sprintf("%.0f a second", 1/seconds) }

func times(ratio float64) string { return fmt.Sprintf("%.2f×", ratio) }

// cost is in seconds. The processor time is that of the whole process.
type cost struct{ elapsed, processor float64 }

// shown returns the time that the report is about.
func (t *trial) shown(c cost) float64 {
	if t.cpu {
		return c.processor
	}
	return c.elapsed
}

func usage() (u syscall.Rusage) {
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // It fails only for wrong arguments.
	return u
}

func costOf(work func() error) (cost, error) {
	before, start := usage(), time.Now()
	err := work()
	elapsed, after := time.Since(start), usage()
	return cost{elapsed.Seconds(), time.Duration(after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano()).Seconds()}, err
}

// side does the operations with the numbers in [from, to), and returns a digest of their answers.
type side func(from, to int) (digest, error)

// each returns the side that does one operation after another.
func each(operation func(i int, answers *digest) error) side {
	return func(from, to int) (answers digest, err error) {
		for i := from; i < to && err == nil; i++ {
			err = operation(i, &answers)
		}
		return answers, err
	}
}

var errAnswersDiffer = errors.New("the answers differ")

// byTurns returns the median cost of an operation on each side. In each round, all sides do the same operations, and must give the
// same answers. A first round warms them, and does not count.
func (t *trial) byTurns(operations int, sides ...side) ([]cost, error) {
	elapsed, processor := make([][]float64, len(sides)), make([][]float64, len(sides))
	for round := range 1 + t.rounds {
		answers := make([]digest, len(sides))
		for turn := range sides {
			// No side always runs after the same other one.
			i := turn
			if round%2 == 1 {
				i = len(sides) - 1 - turn
			}
			c, err := costOf(func() (err error) {
				answers[i], err = sides[i](round*operations, (round+1)*operations)
				return err
			})
			if err != nil {
				return nil, err
			}
			elapsed[i], processor[i] = append(elapsed[i], c.elapsed), append(processor[i], c.processor)
		}
		if slices.Min(answers) != slices.Max(answers) {
			return nil, fmt.Errorf("%w in round %d: %x", errAnswersDiffer, round, answers)
		}
	}
	costs := make([]cost, len(sides))
	for i := range costs {
		costs[i] = cost{median(elapsed[i][1:]) / float64(operations), median(processor[i][1:]) / float64(operations)}
	}
	return costs, nil
}

func median(figures []float64) float64 {
	slices.Sort(figures)
	return (figures[len(figures)/2] + figures[(len(figures)-1)/2]) / 2
}

// scatter maps numbers to ones that look random, and are not negative.
func scatter(i int) int {
	x := (uint64(i) + 1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return int((x ^ x>>32) >> 1)
}
