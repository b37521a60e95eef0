package ycsb

import (
	"context"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/bench/drive"
	"github.com/kivi-engine/kivi/internal/bench/ledger"
)

// keys chooses the rows of a table, uniformly if there is no skew.
type keys struct {
	table *ledger.Table
	skew  *drive.Zipf
}

func (k keys) rank(c *drive.Client) int64 {
	if k.skew == nil {
		return c.Random.Int64N(k.table.Rows)
	}
	return k.skew.Draw(c.Random)
}

// choose scatters the ranks over the ids, one to one, so that the popular rows are not neighbours.
func (k keys) choose(c *drive.Client) int64 {
	const prime = 1<<61 - 1
	high, low := bits.Mul64(uint64(k.rank(c)), prime)
	return int64(bits.Rem64(high, low, uint64(k.table.Rows)))
}

func (k keys) read(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return k.table.Read(ctx, c, k.choose(c))
}

func (k keys) readLatest(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return k.table.Read(ctx, c, k.table.Present()-1-k.rank(c))
}

func (k keys) scan(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return k.table.Scan(ctx, c, k.choose(c), 1+c.Random.IntN(longestScan))
}

func (k keys) update(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return k.table.Overwrite(ctx, c, k.choose(c))
}

func (k keys) increment(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return k.table.Increment(ctx, c, k.choose(c))
}

func (k keys) insert(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return k.table.Insert(ctx, c)
}
