//go:build linux

// Package peak has what the commands that measure resident memory share.
package peak

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

// RowBytes is the size of a usual row.
const RowBytes = 1000

// Table is in every store.
var Table = kivi.Schema{Name: "t", Key: []string{"id"}, Columns: []kivi.Column{
	{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}, {Name: "data", Type: kivi.Bytes},
}}

// Noise gives bytes that don't compress.
var Noise = rand.NewChaCha8([32]byte{})

// Scenario is some work on a new store.
type Scenario struct {
	Budget int64
	Run    func(*Store) error
}

// Store is a database in a temporary folder.
type Store struct {
	*kivi.DB
	Ctx    context.Context
	Dir    string
	Budget int64
	// Err is the error of the first phase that failed. Later phases are skipped.
	Err error
}

// Measure runs the scenario, and removes its store.
func (sc Scenario) Measure() (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	s := &Store{Ctx: ctx, Budget: sc.Budget}
	if s.Dir, err = os.MkdirTemp("", "kivi-memory"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(s.Dir)) }()
	if err := s.Open(); err != nil {
		return err
	}
	if err = s.CreateTable(ctx, Table); err == nil {
		err = sc.Run(s)
	}
	if s.DB != nil {
		err = errors.Join(err, s.Close())
	}
	return err
}

// Open opens the store, which must be closed.
func (s *Store) Open() (err error) {
	s.DB, err = engine.Open(s.Dir, engine.Options{MemoryBytes: s.Budget})
	return err
}

// CompactAll is a phase.
func (s *Store) CompactAll() error { return s.Compact(s.Ctx) }

// Phase prints the time of some work, and the peak memory so far.
func (s *Store) Phase(name string, work func() error) {
	if s.Err != nil {
		return
	}
	start := time.Now()
	var usage syscall.Rusage
	if err := errors.Join(work(), syscall.Getrusage(syscall.RUSAGE_SELF, &usage)); err != nil {
		s.Err = fmt.Errorf("%s: %w", name, err)
		return
	}
	fmt.Printf("%-12s %8.3f s   peak %4d MiB, %.2f times the budget\n", name, time.Since(start).Seconds(), usage.Maxrss>>10, float64(usage.Maxrss<<10)/float64(s.Budget))
}
