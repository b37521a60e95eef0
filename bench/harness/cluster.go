package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/server"
)

// cluster is some nodes in this process that serve a copy of the store.
type cluster struct {
	nodes []*server.Node
	// places has the index in nodes of each partition's owner.
	places map[kivi.PartitionID]int
	// moves counts the moves since the start. It may be read after close.
	moves int
	// closers are called in reverse order.
	closers []func() error
}

// start spreads the tables over new nodes, starts to move them about, and returns a client. The caller calls close, even after an error.
func (c *cluster) start(ctx context.Context, o Options) (*kivi.DB, error) {
	dir, err := os.MkdirTemp(o.Dir, "cluster-")
	if err != nil {
		return nil, err
	}
	c.closers = append(c.closers, func() error { return os.RemoveAll(dir) })
	if err := os.CopyFS(filepath.Join(dir, "0"), os.DirFS(o.kiviPath())); err != nil {
		return nil, err
	}
	// The nodes share their cores, so a long lease keeps a busy one from being taken for lost.
	steady := config.WithOverride(ctx, func(s *config.Settings) { s.NoBalancing, s.Lease, s.ReplaceAfter = true, time.Minute, time.Hour })
	var join string
	for i := range o.Nodes {
		n, err := server.Start(steady, server.Options{Dir: filepath.Join(dir, fmt.Sprint(i)), Listen: "127.0.0.1:0", Join: join, MemoryBytes: o.kiviBudget()})
		if err != nil {
			return nil, err
		}
		c.nodes, c.closers, join = append(c.nodes, n), append(c.closers, n.Close), n.Addr()
	}
	if err := c.spread(ctx); err != nil {
		return nil, err
	}
	moving, stop := context.WithCancel(ctx)
	done := make(chan error)
	go func() { done <- c.keepMoving(moving) }()
	c.closers = append(c.closers, func() error {
		stop()
		return <-done
	})
	return client.Dial(ctx, join, client.Options{})
}

// spread splits each table into at least as many partitions as there are nodes, where it has the rows for that, and deals them out.
func (c *cluster) spread(ctx context.Context) error {
	db := c.nodes[0].DB()
	tables, err := db.Tables(ctx)
	if err != nil {
		return err
	}
	c.places = map[kivi.PartitionID]int{}
	for _, table := range tables {
		partitions, err := db.Partitions(ctx, table.Name)
		for err == nil && len(partitions) < len(c.nodes) {
			largest := slices.MaxFunc(partitions, func(a, b kivi.Partition) int { return cmp.Compare(a.Rows, b.Rows) })
			if largest.Rows < 2 {
				break
			}
			if err = db.Split(ctx, largest.ID); err == nil {
				partitions, err = db.Partitions(ctx, table.Name)
			}
		}
		for i := 0; i < len(partitions) && err == nil; i++ {
			err = c.move(ctx, partitions[i].ID, len(c.places)%len(c.nodes))
		}
		if err != nil {
			return fmt.Errorf("table %s: %w", table.Name, err)
		}
	}
	return nil
}

func (c *cluster) move(ctx context.Context, id kivi.PartitionID, node int) error {
	c.places[id] = node
	return c.nodes[0].DB().Move(ctx, id, c.nodes[node].Addr())
}

// keepMoving moves one partition after another to the next node, until ctx ends.
func (c *cluster) keepMoving(ctx context.Context) error {
	ids, random := slices.Sorted(maps.Keys(c.places)), rand.New(rand.NewPCG(1, 1))
	for ; ; c.moves++ {
		id := ids[random.IntN(len(ids))]
		if err := c.move(ctx, id, (c.places[id]+1)%len(c.nodes)); ctx.Err() != nil {
			return nil
		} else if err != nil {
			return fmt.Errorf("moving partition %d: %w", id, err)
		}
	}
}

func (c *cluster) close() (err error) {
	for _, closer := range slices.Backward(c.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
