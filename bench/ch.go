package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/bench/postgres"
	"github.com/kivi-engine/kivi/internal/tools/workload/ch"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
)

const (
	chClients = 16
	chPeak    = 5 * time.Second
	chPhase   = 20 * time.Second
	// chReplayed is the transactions that each server runs before the answers are compared, so that those cover changed rows.
	chReplayed = 2000
)

// mixedServer is one side of the mixed workload.
type mixedServer struct {
	name     string
	workload *tpcc.Workload
	ask      func(ctx context.Context, sql string) ([][]string, error)
}

// benchCH offers both servers the same rate, which is half of the lower peak. One is idle while the other is measured.
func benchCH(s *workspace) error {
	servers, node, err := s.mixedServers()
	if err == nil {
		_, err = s.compareAnswers(servers)
	}
	if err != nil {
		return err
	}
	var rate float64
	for _, server := range servers {
		peak, err := s.peak(chClients, chPeak, server.workload.Transaction(chClients))
		if err != nil {
			return fmt.Errorf("%s: %w", server.name, err)
		}
		if rate == 0 || peak.PerSecond/2 < rate {
			rate = peak.PerSecond / 2
		}
	}
	if s.profiles != "" {
		err = node.profile(s.profile("ch"))
	}
	found := make([]ch.Measurement, len(servers))
	for i := 0; i < len(servers) && err == nil; i++ {
		if found[i], err = s.mixed(servers[i], rate); err != nil {
			err = fmt.Errorf("%s: %w", servers[i].name, err)
		}
	}
	if err == nil {
		s.reportMixed(servers, found, rate)
	}
	return err
}

// mixedServers starts and loads KiVi, and then PostgreSQL if it is installed. They hold equal rows.
func (s *workspace) mixedServers() (servers []mixedServer, _ *nodeProcess, _ error) {
	node, err := startNode(s.ctx, s.path("node"))
	if err != nil {
		return nil, nil, err
	}
	s.open = append(s.open, node)
	store := tpcc.KiVi{DB: node.db}
	if err = ch.Populate(s.ctx, store, s.warehouses()); err == nil {
		err = node.db.Compact(s.ctx)
	}
	if err != nil {
		return nil, nil, err
	}
	servers = append(servers, mixedServer{"KiVi", tpcc.NewWorkload(store, s.warehouses()), askAsText(node.db)})

	peer, err := postgres.Start(s.ctx, memoryBytes, chClients)
	if errors.Is(err, postgres.ErrNotInstalled) {
		fmt.Fprintln(s.report.out, "\nPostgreSQL is left out:", err)
		return servers, node, nil
	} else if err != nil {
		return nil, nil, err
	}
	s.open = append(s.open, peer)
	if err := ch.Populate(s.ctx, peer, s.warehouses()); err != nil {
		return nil, nil, err
	}
	analyst, err := peer.Analyst(s.ctx)
	return append(servers, mixedServer{"PostgreSQL", tpcc.NewWorkload(peer, s.warehouses()), analyst.Ask}), node, err
}

func (s *workspace) mixed(server mixedServer, rate float64) (ch.Measurement, error) {
	stream := ch.Stream{Queries: ch.Queries(""), Ask: func(ctx context.Context, sql string) error {
		_, err := server.ask(ctx, sql)
		return err
	}}
	var recorder drive.Recorder
	load := drive.Load{Clients: chClients, Rate: drive.PerSecond(rate), Run: server.workload.Transaction(chClients)}
	m, err := stream.Measure(s.ctx, &recorder, load, s.shortened(chPhase))
	if err != nil {
		return m, err
	}
	if result := recorder.Result(); result.Failed() > 0 {
		return m, errors.New(result.FirstFailure)
	}
	return m, s.audit(server.workload)
}

func (s *workspace) reportMixed(servers []mixedServer, found []ch.Measurement, rate float64) {
	out := s.report.out
	fmt.Fprintf(out, "\nMixed work, with %s transactions a second offered to each side\n", number(rate))
	var means []series
	for i, m := range found {
		calm, beside := 1000*m.Calm.Kind(tpcc.NewOrder).P99, 1000*m.WithQueries.Kind(tpcc.NewOrder).P99
		fmt.Fprintf(out, "  %-16s NewOrder's p99 is %s ms calm and %s ms beside the queries (%.2f×), at %s a second; the queries in ms:\n   ",
			servers[i].name, number(calm), number(beside), beside/calm, number(m.WithQueries.PerSecond))
		for q, seconds := range m.Seconds {
			fmt.Fprintf(out, " %d: %s", q+1, number(1000*seconds))
		}
		fmt.Fprintln(out)
		means = append(means, series{servers[i].name, []float64{1000 * m.QuerySeconds()}})
	}
	s.report.add(comparison{"22 queries beside TPC-C, geometric mean", milliseconds}, means...)
}
