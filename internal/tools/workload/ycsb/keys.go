package ycsb

import (
	"context"
	"math"
	"math/big"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/ledger"
)

// keys chooses the rows of a table.
type keys struct {
	table   *ledger.Table
	ranks   *drive.Zipf
	uniform bool
	stride  int64
}

// strideOf returns the step between the ids of consecutive ranks. It is coprime with rows, so it reaches every id, and it is near the
// golden section of rows, so the popular rows lie apart.
func strideOf(rows int64) int64 {
	stride := int64(float64(rows) / math.Phi)
	for new(big.Int).GCD(nil, nil, big.NewInt(stride), big.NewInt(rows)).Int64() != 1 {
		stride++
	}
	return stride
}

func (k keys) idOf(rank int64) int64 {
	high, low := bits.Mul64(uint64(rank), uint64(k.stride))
	return int64(bits.Rem64(high, low, uint64(k.table.Rows)))
}

func (k keys) choose(c *drive.Client) int64 {
	if k.uniform {
		return c.Random.Int64N(k.table.Rows)
	}
	return k.idOf(k.ranks.Draw(c.Random))
}

// latest is skewed even if the other keys are uniform, since that is what defines workload D.
func (k keys) latest(c *drive.Client) int64 { return k.table.Present() - 1 - k.ranks.Draw(c.Random) }

func (k keys) read(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return k.table.Read(ctx, c, k.choose(c))
}

func (k keys) readLatest(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return k.table.Read(ctx, c, k.latest(c))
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
