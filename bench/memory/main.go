//go:build linux

// Command memory works on far more data than its budget, checks the answers, and prints
// the peak resident memory. Each scenario needs a process of its own for that.
//
//	go -C bench run ./memory table          3 GB under 256 MiB: load, update, scan, reopen
//	go -C bench run ./memory transaction    1 GB in one transaction under 64 MiB, beside small commits
//	go -C bench run ./memory queries        sorts, groups and DISTINCT of 460 MB under 64 MiB
//	go -C bench run ./memory reader         32,000 updates of a 10 KB row under 256 MiB, beside an old reader
//	go -C bench run ./memory puts           twelve 30 MB puts at once under 256 MiB, embedded
//	go -C bench run ./memory requests       the same from clients of a node, and then gets, scans, parameters and loads
//	go -C bench run ./memory replicated     those through both nodes of a cluster with two copies; the first is measured
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

type scenario struct {
	budget int64
	run    func(*store) error
}

var scenarios = map[string]scenario{
	"table": {256 << 20, largeTable}, "transaction": {64 << 20, largeTransaction}, "queries": {64 << 20, largeQueries},
	"reader": {256 << 20, oldReader}, "puts": {256 << 20, largePuts}, "requests": {256 << 20, largeRequests}, "replicated": {256 << 20, largeReplicated},
}

func main() {
	var err error
	switch {
	case len(os.Args) > 2 && os.Args[1] == callersCommand:
		err = runCallers(context.Background(), os.Args[2], os.Args[3:])
	case len(os.Args) == 2 && scenarios[os.Args[1]].run != nil:
		err = scenarios[os.Args[1]].measure()
	default:
		fmt.Fprintln(os.Stderr, "usage: memory table|transaction|queries|reader|puts|requests|replicated")
		os.Exit(2)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "memory:", err)
		os.Exit(1)
	}
}

// store is a database in a temporary folder.
type store struct {
	*kivi.DB
	ctx    context.Context
	dir    string
	budget int64
	// err is the error of the first phase that failed. Later phases are skipped.
	err error
}

func (sc scenario) measure() (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	s := &store{ctx: ctx, budget: sc.budget}
	if s.dir, err = os.MkdirTemp("", "kivi-memory"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(s.dir)) }()
	if err := s.open(); err != nil {
		return err
	}
	if err = s.CreateTable(ctx, rowSchema); err == nil {
		err = sc.run(s)
	}
	if s.DB != nil {
		err = errors.Join(err, s.Close())
	}
	return err
}

func (s *store) open() (err error) {
	s.DB, err = engine.Open(s.dir, engine.Options{MemoryBytes: s.budget})
	return err
}

func (s *store) compact() error { return s.Compact(s.ctx) }

// phase prints the time of some work, and the peak memory so far.
func (s *store) phase(name string, work func() error) {
	if s.err != nil {
		return
	}
	start := time.Now()
	var usage syscall.Rusage
	if err := errors.Join(work(), syscall.Getrusage(syscall.RUSAGE_SELF, &usage)); err != nil {
		s.err = fmt.Errorf("%s: %w", name, err)
		return
	}
	fmt.Printf("%-12s %8.3f s   peak %4d MiB, %.2f times the budget\n", name, time.Since(start).Seconds(), usage.Maxrss>>10, float64(usage.Maxrss<<10)/float64(s.budget))
}
