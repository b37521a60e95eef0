package main

import (
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi"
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

// benchOwnership counts the calls between nodes for each Locking commit, with and without row ownership.
func benchOwnership(s *workspace) error {
	const rows, clients = 3000, 12
	var sides []side
	var tables []*counters
	for _, name := range []string{"ownership", "without"} {
		t, err := s.startCluster(name, name == "ownership")
		if err != nil {
			return err
		}
		table, err := s.counters(t.nodes[0].DB(), rows)
		if err == nil {
			err = t.spread(s, countersTable)
		}
		if err != nil {
			return err
		}
		tables, sides = append(tables, table), append(sides, side{name: name, measure: func() (float64, error) {
			calls, commits := t.calls(), table.commits.Load()
			_, err := s.peak(clients, isolationRound, func(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
				return table.add(ctx, t.nodes[c.Number%clusterNodes].DB(), kivi.Locking, mostlyLocal(c, rows))
			})
			return float64(t.calls()-calls) / float64(table.commits.Load()-commits), err
		}})
	}
	err := s.compare(comparison{"Lock and read calls under Locking, 3 nodes, 90% locality", unit{"a commit", false}}, sides...)
	for i := 0; i < len(tables) && err == nil; i++ {
		retries, commits := float64(tables[i].retries.Load()), float64(tables[i].commits.Load())
		fmt.Fprintf(s.report.out, "  %-16s %s%% of all tries failed\n", sides[i].name, number(100*retries/(retries+commits)))
		err = tables[i].verify(s.ctx)
	}
	return err
}

// mostlyLocal draws two rows. Each node's clients have a third of the rows, regardless of where those
// are stored. Nine draws in ten take two of the client's own rows, and the tenth takes any two.
func mostlyLocal(c *drive.Client, rows int) (drawn []int) {
	if c.Random.IntN(10) == 0 {
		return distinct(c, 2, rows)
	}
	for _, i := range distinct(c, 2, rows/clusterNodes) {
		drawn = append(drawn, i*clusterNodes+c.Number%clusterNodes)
	}
	return drawn
}

const clusterNodes = 3

// cluster is three nodes in this process. It serves to count calls, not to measure speed.
type cluster struct {
	nodes    []*server.Node
	controls []config.Controls
}

func (s *workspace) startCluster(name string, ownership bool) (*cluster, error) {
	t := new(cluster)
	for i := range clusterNodes {
		options := server.Options{Dir: s.path(fmt.Sprint(name, i)), Listen: loopback}
		if i > 0 {
			options.Join = t.nodes[0].Addr()
		}
		ctx := config.WithOverride(s.ctx, func(settings *config.Settings) {
			settings.NoBalancing, settings.NoOwnership = true, !ownership
			settings.Opened = func(node config.Controls) { t.controls = append(t.controls, node) }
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

// calls returns the number of calls for locks, reads and transfers that the nodes have made to each other.
func (t *cluster) calls() (sum int64) {
	for _, node := range t.controls {
		c := node.Concurrency()
		sum += c.LockCalls + c.ReadCalls + c.TransferCalls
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
