package window

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// integers returns an evaluator that calls number for each row of a block, counted from 0.
func integers(number func(b *block, i int) int) evaluator {
	return func(b *block) (vector.Vector, error) {
		values := make([]int64, b.batch.Len)
		for i := range values {
			values[i] = int64(number(b, i))
		}
		return intVector(values), nil
	}
}

// fractions returns an evaluator that divides two counts, which it gets from a row's peer group and partition.
func fractions(r *reader, counts func(peers, partition span) (part, whole int)) evaluator {
	r.peerColumn()
	return func(b *block) (vector.Vector, error) {
		values := make([]float64, b.batch.Len)
		for i := range values {
			part, whole := counts(b.peers[i], b.partitions[i])
			values[i] = float64(part) / float64(max(whole, 1))
		}
		return vector.Vector{Type: floatType, Len: len(values), Floats: values}, nil
	}
}

func startRowNumber(*reader, Call) (evaluator, error) {
	return integers(func(b *block, i int) int { return b.start + i - b.partitions[i].start + 1 }), nil
}

func startRank(r *reader, _ Call) (evaluator, error) {
	r.peerColumn()
	return integers(func(b *block, i int) int { return b.peers[i].start - b.partitions[i].start + 1 }), nil
}

func startDenseRank(r *reader, _ Call) (evaluator, error) {
	r.peerColumn()
	rank := 0
	return integers(func(b *block, i int) int {
		switch b.start + i {
		case b.partitions[i].start:
			rank = 1
		case b.peers[i].start:
			rank++
		}
		return rank
	}), nil
}

func startPercentRank(r *reader, _ Call) (evaluator, error) {
	return fractions(r, func(peers, all span) (int, int) { return peers.start - all.start, all.end - all.start - 1 }), nil
}

func startCumeDist(r *reader, _ Call) (evaluator, error) {
	return fractions(r, func(peers, all span) (int, int) { return peers.end - all.start, all.end - all.start }), nil
}

func startNtile(_ *reader, c Call) (evaluator, error) {
	count, err := c.count(0)
	return func(b *block) (vector.Vector, error) {
		counts, err := b.eval(count)
		if err != nil {
			return vector.Vector{}, err
		}
		v := vector.WithCapacity(intType, b.batch.Len)
		for i, partition := range b.partitions {
			switch n := counts.Int(i); {
			case counts.IsNull(i):
				v.Append(value.Value{})
			case n < 1:
				return v, fmt.Errorf("ntile needs at least one bucket, and was asked for %d", n)
			default:
				v.Append(value.OfInt(1 + bucket(int64(b.start+i-partition.start), int64(partition.end-partition.start), n)))
			}
		}
		return v, nil
	}, err
}

// bucket returns the bucket of a row, both counted from 0. The first buckets have a row more than the others.
func bucket(row, rows, buckets int64) int64 {
	size, larger := rows/buckets, rows%buckets
	if row < larger*(size+1) {
		return row / (size + 1)
	}
	return (row - larger) / size
}
