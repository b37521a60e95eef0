package operators

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
)

const bucketCount = 32

// spillToBuckets partitions rows into buckets on disk by the hash of the keys that keysOf gives, so that rows with equal keys share a
// bucket. Each round uses another hash. A bucket without rows is nil.
func (j job) spillToBuckets(in batches, types []value.Type, round int, keysOf func(*vector.Batch) ([]*vector.Vector, error)) ([]*tempfile.Run, error) {
	file, err := j.Create()
	if err != nil {
		return nil, err
	}
	buckets, rowsOf := make([]*tempfile.Run, bucketCount), make([][]int32, bucketCount)
	grant, bufferBytes := j.Grant(), int64(0)
	defer grant.Set(0)
	err = drain(j.ctx, in, func(b *vector.Batch) error {
		columns := b.Vectors()
		keys, err := keysOf(b)
		if err != nil {
			return err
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
	for _, bucket := range buckets {
		if bucket != nil && err == nil {
			err = bucket.Finish()
		}
	}
	return buckets, err
}
