package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
)

const bucketCount = 32

// spillToBuckets partitions rows into buckets on disk by the hash of the identity columns, so that rows with equal values share a bucket.
// Each round uses another hash. It returns the buckets that have rows.
func (j job) spillToBuckets(in batches, types []value.Type, identity []int, round int) ([]*tempfile.Run, error) {
	file, err := j.Create()
	if err != nil {
		return nil, err
	}
	buckets, rowsOf, keys := make([]*tempfile.Run, bucketCount), make([][]int32, bucketCount), make([]*vector.Vector, len(identity))
	grant, bufferBytes := j.Grant(), int64(0)
	defer grant.Set(0)
	err = drain(j.ctx, in, func(b *vector.Batch) error {
		columns := b.Vectors()
		for i, position := range identity {
			keys[i] = columns[position]
		}
		for row := b.NextLive(0); row >= 0; row = b.NextLive(row + 1) {
			i := aggregate.Bucket(keys, row, round, bucketCount)
			rowsOf[i] = append(rowsOf[i], int32(row))
		}
		for i, rows := range rowsOf {
			if len(rows) == 0 {
				continue
			}
			if buckets[i] == nil {
				buckets[i] = file.NewRun(types)
				bufferBytes += buckets[i].BufferBytes()
				grant.Set(bufferBytes)
			}
			if err := buckets[i].Add(columns, rows); err != nil {
				return err
			}
			rowsOf[i] = rows[:0]
		}
		return nil
	})
	buckets = slices.DeleteFunc(buckets, func(bucket *tempfile.Run) bool { return bucket == nil })
	for i := 0; i < len(buckets) && err == nil; i++ {
		err = buckets[i].Finish()
	}
	return buckets, err
}
