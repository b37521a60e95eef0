package fuzz

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/kivi-engine/kivi"
)

// mostPartitions keeps the fuzzer's table from crowding a cluster.
const mostPartitions = 6

// disturb does one thing that no transaction may notice.
func (c *contest) disturb(ctx context.Context, dice *rand.Rand) error {
	r := c.roster.Load()
	err := c.reshape(ctx, dice, pick(dice, r.handles...), r.nodes)
	if err != nil && r.troubled.Load() {
		// It may fail with a node, as long as no row suffers.
		c.tally.add("concurrent upkeep, failed in an outage", 1)
		return nil
	}
	return err
}

func (c *contest) reshape(ctx context.Context, dice *rand.Rand, db *kivi.DB, nodes []string) error {
	name := c.table
	if c.rig != nil && !c.outages && dice.IntN(2) == 0 {
		name = blocks.Name
	}
	index := name + "." + pick(dice, indexName, groupIndex)
	partitions, err := db.Partitions(ctx, index)
	ofIndex := err == nil && dice.IntN(2) == 0
	if !ofIndex {
		partitions, err = db.Partitions(ctx, name)
	}
	if err != nil {
		return err
	}
	var what string
	i := dice.IntN(len(partitions))
	others := slices.DeleteFunc(slices.Clone(nodes), func(address string) bool { return address == partitions[i].Node })
	switch choice := dice.IntN(8); {
	case choice < 2 && len(partitions) < mostPartitions:
		what, err = "split", db.Split(ctx, partitions[i].ID)
	case choice < 3 && i+1 < len(partitions):
		what, err = "merge", db.Merge(ctx, partitions[i].ID)
	case choice < 6 && len(others) > 0:
		what, err = "move", db.Move(ctx, partitions[i].ID, others[dice.IntN(len(others))])
	case choice == 6 && c.rig != nil && !c.outages:
		what, err = "flush", c.rig.Flush(ctx)
	case choice == 7 && c.rig != nil:
		what, err = "compact", db.Compact(ctx)
	default:
		return nil
	}
	switch {
	case err == nil:
		c.tally.add("concurrent "+what, 1)
	case c.rig == nil && errors.Is(err, kivi.ErrNotFound) || ofIndex && isGone(ctx, db, index, partitions[i].ID):
		// An index may be dropped meanwhile. Others may reshape a user's table too, and a node may go by another address.
		c.tally.add("concurrent "+what+" refused", 1)
	case !isTooSmall(err):
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

func isGone(ctx context.Context, db *kivi.DB, index string, id kivi.PartitionID) bool {
	partitions, _ := db.Partitions(ctx, index)
	return !slices.ContainsFunc(partitions, func(p kivi.Partition) bool { return p.ID == id })
}
