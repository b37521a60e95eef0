package main

import (
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

const isolationRound = 3 * time.Second

func benchHotRows(s *site) error {
	const rows, clients = 10, 64
	node, err := startNode(s.ctx, s.path("node"))
	if err != nil {
		return err
	}
	s.open = append(s.open, node)
	embedded, err := engine.Open(s.path("embedded"), engine.Options{MemoryBytes: memoryBytes})
	if err != nil {
		return err
	}
	s.open = append(s.open, embedded)
	for i, db := range []*kivi.DB{node.db, embedded} {
		table, err := s.counters(db, rows)
		if err != nil {
			return err
		}
		for width := 1; width <= 2; width++ {
			var sides []side
			for _, level := range []kivi.Isolation{kivi.Locking, kivi.Snapshot, kivi.Serializable} {
				sides = append(sides, side{name: level.String(), measure: func() (float64, error) {
					phase, err := s.peak(clients, isolationRound, func(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
						return table.add(ctx, db, level, distinct(c, width, rows))
					})
					return phase.PerSecond, err
				}})
			}
			title := fmt.Sprintf("Commits to %d of %d hot rows, %d clients, %s", width, rows, clients, []string{"a server", "embedded"}[i])
			if err := s.hold(contest{title, perSecond}, sides...); err != nil {
				return err
			}
		}
		if err := table.verify(s.ctx); err != nil {
			return err
		}
	}
	return nil
}

// experiment counts something on a trio, for each try or each commit of a transaction on counters.
type experiment struct {
	contest
	level         kivi.Isolation
	rows, clients int
	draw          func(*drive.Client) (raised []int)
	count         func(backend.Concurrency) int64
	per           func(*counters) float64
}

// variant is a way to set up the trio.
type variant struct {
	name string
	tune func(*config.Settings)
}

func (s *site) conduct(e experiment, variants ...variant) error {
	var sides []side
	var tables []*counters
	for _, v := range variants {
		t, err := s.startTrio(v.name, v.tune)
		if err != nil {
			return err
		}
		table, err := s.counters(t.nodes[0].DB(), e.rows)
		if err == nil {
			err = t.spread(s, countersTable)
		}
		if err != nil {
			return err
		}
		tables, sides = append(tables, table), append(sides, side{name: v.name, measure: func() (float64, error) {
			before, units := t.sum(e.count), e.per(table)
			_, err := s.peak(e.clients, isolationRound, func(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
				return table.add(ctx, t.dbOf(c), e.level, e.draw(c))
			})
			return float64(t.sum(e.count)-before) / (e.per(table) - units), err
		}})
	}
	err := s.hold(e.contest, sides...)
	for i := 0; i < len(tables) && err == nil; i++ {
		retries, commits := float64(tables[i].retries.Load()), float64(tables[i].commits.Load())
		fmt.Fprintf(s.report.out, "  %-16s %s%% of all tries failed\n", variants[i].name, number(100*retries/(retries+commits)))
		err = tables[i].verify(s.ctx)
	}
	return err
}

// benchOwnership gives each node's clients a third of the rows, which has nothing to do with where those are stored.
// Nine transactions in ten change two of those, and the tenth any two.
func benchOwnership(s *site) error {
	const rows = 3000
	return s.conduct(experiment{
		contest: contest{"Lock and read calls under Locking, 3 nodes, 90% locality", unit{"a commit", false}},
		level:   kivi.Locking, rows: rows, clients: 12,
		draw: func(c *drive.Client) (raised []int) {
			if c.Random.IntN(10) == 0 {
				return distinct(c, 2, rows)
			}
			for _, i := range distinct(c, 2, rows/trioNodes) {
				raised = append(raised, i*trioNodes+c.Number%trioNodes)
			}
			return raised
		},
		count: func(c backend.Concurrency) int64 { return c.LockCalls + c.ReadCalls + c.TransferCalls },
		per:   func(c *counters) float64 { return float64(c.commits.Load()) },
	}, variant{"ownership", func(*config.Settings) {}}, variant{"without", func(s *config.Settings) { s.NoOwnership = true }})
}
