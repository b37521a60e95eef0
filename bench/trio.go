package main

import (
	"fmt"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/server"
)

const trioNodes = 3

// trio is a cluster in this process. It is for counts, not for speeds.
type trio struct {
	nodes  []*server.Node
	counts []func() backend.Concurrency
}

func (s *site) startTrio(name string, tune func(*config.Settings)) (*trio, error) {
	t := new(trio)
	for i := range trioNodes {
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

func (t *trio) dbOf(c *drive.Client) *kivi.DB { return t.nodes[c.Number%trioNodes].DB() }

func (t *trio) sum(count func(backend.Concurrency) int64) (sum int64) {
	for _, read := range t.counts {
		sum += count(read())
	}
	return sum
}

// spread gives each node a partition of a table.
func (t *trio) spread(s *site, table string) error {
	db := t.nodes[0].DB()
	for i := 1; i < trioNodes; i++ {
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
