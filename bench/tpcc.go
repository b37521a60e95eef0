package main

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/postgres"
	checks "github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
)

const (
	tpccWarehouses = 8
	tpccRound      = 10 * time.Second
)

// tpccClients has the numbers that are tried. Each side is measured with the one that suits it best.
var tpccClients = []int{4, 8, 16, 32}

// benchTPCC runs one server after the other, not by turns, so that each pays for its own background work and for no other.
func benchTPCC(s *workspace) error {
	ours, err := s.tpccOnKiVi()
	if err != nil {
		return fmt.Errorf("KiVi: %w", err)
	}
	sides := []series{ours}
	switch theirs, err := s.tpccOnPostgres(); {
	case errors.Is(err, postgres.ErrNotInstalled):
		fmt.Fprintln(s.report.out, "\nPostgreSQL is left out:", err)
	case err != nil:
		return fmt.Errorf("PostgreSQL: %w", err)
	default:
		sides = append(sides, theirs)
	}
	s.report.add(comparison{"NewOrder, derived from TPC-C", perMinute}, sides...)
	fmt.Fprintf(s.report.out, "  %-16s %s a minute, clients included\n", "KiVi, each core", number(ours.median()/float64(runtime.GOMAXPROCS(0))))
	return nil
}

func (s *workspace) tpccOnKiVi() (_ series, err error) {
	node, err := startNode(s.ctx, s.path("node"))
	if err != nil {
		return series{}, err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	return s.tpcc("KiVi", tpcc.KiVi{DB: node.db}, func() error {
		if err := node.db.Compact(s.ctx); err != nil || s.profiles == "" {
			return err
		}
		return node.profile(s.profile("tpcc"))
	})
}

func (s *workspace) tpccOnPostgres() (_ series, err error) {
	server, err := postgres.Start(s.ctx, memoryBytes, slices.Max(tpccClients))
	if err != nil {
		return series{}, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	return s.tpcc("PostgreSQL", server, func() error { return server.Vacuum(s.ctx) })
}

// warehouses returns the size of the database. A smaller scale shrinks each warehouse.
func (s *workspace) warehouses() tpcc.Scale {
	scale := tpcc.Standard(tpccWarehouses)
	scale.Customers, scale.Items = int64(s.rows(int(scale.Customers))), int64(s.rows(int(scale.Items)))
	return scale
}

func (s *workspace) populate(store tpcc.Store) (*tpcc.Workload, error) {
	return tpcc.NewWorkload(store, s.warehouses()), tpcc.Populate(s.ctx, store, s.warehouses())
}

// tpcc loads a store, prepares it, measures it, and checks it.
func (s *workspace) tpcc(name string, store tpcc.Store, quiesce func() error) (series, error) {
	workload, err := s.populate(store)
	if err == nil {
		err = quiesce()
	}
	if err != nil {
		return series{}, err
	}
	best, err := s.suitedSide(name, workload, func() {})
	if err != nil {
		return series{}, err
	}
	figures, err := s.measure(s.rounds, []side{best})
	if err != nil {
		return series{}, err
	}
	return figures[0], s.audit(workload)
}

// suitedSide tries each number of clients, and returns a side with the best. It calls prepare before each measurement.
func (s *workspace) suitedSide(name string, workload *tpcc.Workload, prepare func()) (side, error) {
	measure := func(clients int, d time.Duration) (float64, error) {
		prepare()
		phase, err := s.peak(clients, d, workload.Transaction(clients))
		return tpcc.PerMinute(phase), err
	}
	// The first go, with the most clients, only warms the caches and the connections.
	best, bestRate := 0, -1.0
	for i, clients := range append([]int{slices.Max(tpccClients)}, tpccClients...) {
		rate, err := measure(clients, tpccRound/2)
		if err != nil {
			return side{}, err
		}
		if i > 0 && rate > bestRate {
			best, bestRate = clients, rate
		}
	}
	return side{name: fmt.Sprintf("%s, %d clients", name, best), measure: func() (float64, error) { return measure(best, tpccRound) }}, nil
}

func (s *workspace) audit(workload *tpcc.Workload) error {
	found, err := workload.Verify(s.ctx)
	if err != nil {
		return err
	}
	return checks.Verdict(found)
}

// benchLevels runs the isolation levels by turns on one server.
func benchLevels(s *workspace) error {
	node, err := startNode(s.ctx, s.path("node"))
	if err != nil {
		return err
	}
	s.open = append(s.open, node)
	store := &tpcc.KiVi{DB: node.db}
	workload, err := s.populate(store)
	if err == nil {
		err = node.db.Compact(s.ctx)
	}
	sides := make([]side, kivi.Locking+1)
	for level := 0; level < len(sides) && err == nil; level++ {
		sides[level], err = s.suitedSide(kivi.Isolation(level).String(), workload, func() { store.Isolation = kivi.Isolation(level) })
	}
	if err != nil {
		return err
	}
	figures, err := s.measure(s.rounds, sides)
	if err != nil {
		return err
	}
	s.report.add(comparison{"NewOrder under Serializable", perMinute}, figures[kivi.Serializable], figures[kivi.Snapshot])
	s.report.add(comparison{"NewOrder under Locking", perMinute}, figures[kivi.Locking], figures[kivi.Snapshot])
	return s.audit(workload)
}
