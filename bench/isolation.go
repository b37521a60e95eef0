package main

import (
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/server"
)

const isolationRound = 3 * time.Second

func benchHotRows(s *workspace) error {
	const rows, clients = 10, 64
	node, err := startNode(s.ctx, s.path("node"))
	if err != nil {
		return err
	}
	s.open = append(s.open, node)
	embedded, err := s.openKiVi("embedded")
	if err != nil {
		return err
	}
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
			if err := s.compare(comparison{title, perSecond}, sides...); err != nil {
				return err
			}
		}
		if err := table.verify(s.ctx); err != nil {
			return err
		}
	}
	return nil
}

// experiment counts calls in a cluster, for each attempt or each commit of a transaction on counters.
type experiment struct {
	comparison
	level         kivi.Isolation
	rows, clients int
	draw          func(*drive.Client) (raised []int)
	count         func(backend.Concurrency) int64
	per           func(*counters) float64
}

// variant is a way to set up the cluster.
type variant struct {
	name string
	tune func(*config.Settings)
}

func (s *workspace) runExperiment(e experiment, variants ...variant) error {
	var sides []side
	var tables []*counters
	for _, v := range variants {
		t, err := s.startCluster(v.name, v.tune)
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
	err := s.compare(e.comparison, sides...)
	for i := 0; i < len(tables) && err == nil; i++ {
		retries, commits := float64(tables[i].retries.Load()), float64(tables[i].commits.Load())
		fmt.Fprintf(s.report.out, "  %-16s %s%% of all tries failed\n", variants[i].name, number(100*retries/(retries+commits)))
		err = tables[i].verify(s.ctx)
	}
	return err
}

// benchOwnership gives each node's clients a third of the rows, regardless of where the rows are stored. Nine transactions in ten change
// two of the node's own rows, and the tenth changes any two rows.
func benchOwnership(s *workspace) error {
	const rows = 3000
	return s.runExperiment(experiment{
		comparison: comparison{"Lock and read calls under Locking, 3 nodes, 90% locality", unit{"a commit", false}},
		level:      kivi.Locking, rows: rows, clients: 12,
		draw: func(c *drive.Client) (raised []int) {
			if c.Random.IntN(10) == 0 {
				return distinct(c, 2, rows)
			}
			for _, i := range distinct(c, 2, rows/clusterNodes) {
				raised = append(raised, i*clusterNodes+c.Number%clusterNodes)
			}
			return raised
		},
		count: func(c backend.Concurrency) int64 { return c.LockCalls + c.ReadCalls + c.TransferCalls },
		per:   func(c *counters) float64 { return float64(c.commits.Load()) },
	}, variant{"ownership", func(*config.Settings) {}}, variant{"without", func(s *config.Settings) { s.NoOwnership = true }})
}

const clusterNodes = 3

// cluster is three nodes in this process. It serves to count calls, not to measure speed.
type cluster struct {
	nodes  []*server.Node
	counts []func() backend.Concurrency
}

func (s *workspace) startCluster(name string, tune func(*config.Settings)) (*cluster, error) {
	t := new(cluster)
	for i := range clusterNodes {
		options := server.Options{Dir: s.path(fmt.Sprint(name, i)), Listen: loopback}
		if i > 0 {
			options.Join = t.nodes[0].Addr()
		}
		ctx := config.WithOverride(s.ctx, func(settings *config.Settings) {
			settings.NoBalancing, settings.Counted = true, func(read func() backend.Concurrency) { t.counts = append(t.counts, read) }
			tune(settings)
		})
		node, err := server.Start(ctx, options)
		if err != nil {
			return nil, err
		}
		t.nodes, s.open = append(t.nodes, node), append(s.open, node)
	}
	// The conflict buckets spread meanwhile.
	return t, wait.Sleep(s.ctx, time.Duration(min(s.scale, 1)*float64(2*time.Second)))
}

func (t *cluster) dbOf(c *drive.Client) *kivi.DB { return t.nodes[c.Number%clusterNodes].DB() }

func (t *cluster) sum(count func(backend.Concurrency) int64) (sum int64) {
	for _, read := range t.counts {
		sum += count(read())
	}
	return sum
}

// spread gives each node a partition of a table.
func (t *cluster) spread(s *workspace, table string) error {
	db := t.nodes[0].DB()
	for i := 1; i < clusterNodes; i++ {
		partitions, err := db.Partitions(s.ctx, table)
		if err == nil {
			err = db.Split(s.ctx, partitions[i-1].ID)
		}
		if err == nil {
			partitions, err = db.Partitions(s.ctx, table)
		}
		if err == nil {
			err = db.Move(s.ctx, partitions[i].ID, t.nodes[i].Addr())
		}
		if err != nil {
			return err
		}
	}
	return nil
}
