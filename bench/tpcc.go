package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/bench/postgres"
	"github.com/kivi-engine/kivi/internal/bench/drive"
	checks "github.com/kivi-engine/kivi/internal/bench/report"
	"github.com/kivi-engine/kivi/internal/bench/tpcc"
)

const (
	tpccWarehouses = 8
	tpccRound      = 10 * time.Second
)

// tpccClients has the numbers that are tried. Each side is measured with the one that suits it best.
var tpccClients = []int{4, 8, 16, 32}

// benchTPCC runs one server after the other, not by turns, so that each pays for its own background work and for no other.
func benchTPCC(s *site) error {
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
	s.report.add(goal{"NewOrder, derived from TPC-C", unit{"a minute", true}, 1.5, 3}, sides...)
	fmt.Fprintf(s.report.out, "  %-16s %s a minute, clients included\n", "KiVi, each core", number(ours.median()/float64(runtime.GOMAXPROCS(0))))
	return nil
}

func (s *site) tpccOnKiVi() (_ series, err error) {
	node, err := startNode(s.ctx, s.path("node"))
	if err != nil {
		return series{}, err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	return s.tpcc("KiVi", tpcc.KiVi{DB: node.db}, func() error {
		if err := node.db.Compact(s.ctx); err != nil || s.profiles == "" {
			return err
		}
		return node.profile(filepath.Join(s.profiles, "tpcc.pprof"))
	})
}

func (s *site) tpccOnPostgres() (_ series, err error) {
	server, err := postgres.Start(s.ctx, memoryBytes, slices.Max(tpccClients))
	if err != nil {
		return series{}, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	return s.tpcc("PostgreSQL", server, func() error { return server.Settle(s.ctx) })
}

// tpcc loads a store, settles it, measures it, and checks it. A smaller scale shrinks the warehouses and the rounds.
func (s *site) tpcc(name string, store tpcc.Store, settle func() error) (series, error) {
	scale, round := tpcc.Standard(tpccWarehouses), time.Duration(float64(tpccRound)*min(s.scale, 1))
	scale.Customers, scale.Items = int64(s.rows(int(scale.Customers))), int64(s.rows(int(scale.Items)))
	if err := tpcc.Populate(s.ctx, store, scale); err != nil {
		return series{}, err
	}
	if err := settle(); err != nil {
		return series{}, err
	}
	workload := tpcc.NewWorkload(store, scale)
	measure := func(clients int, d time.Duration) (float64, error) {
		var recorder drive.Recorder
		phase, err := recorder.Hold(s.ctx, name, drive.Load{Clients: clients, Run: workload.Transaction(clients)}, d)
		if err == nil && phase.Failed > 0 {
			err = errors.New(recorder.Result().FirstFailure)
		}
		return tpcc.PerMinute(phase), err
	}
	// The first go, with the most clients, only warms the caches and the connections.
	best, bestRate := 0, -1.0
	for i, clients := range append([]int{slices.Max(tpccClients)}, tpccClients...) {
		rate, err := measure(clients, round/2)
		if err != nil {
			return series{}, err
		}
		if i > 0 && rate > bestRate {
			best, bestRate = clients, rate
		}
	}
	figures, err := s.measure(s.rounds, []side{{name: fmt.Sprintf("%s, %d clients", name, best), measure: func() (float64, error) { return measure(best, round) }}})
	if err != nil {
		return series{}, err
	}
	found, err := workload.Verify(s.ctx)
	if err != nil {
		return series{}, err
	}
	return figures[0], checks.Verdict(found)
}
