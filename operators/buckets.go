package operators

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
)

const bucketCount = 32

// bucketWriter writes rows to buckets on disk. A bucket without rows is nil.
type bucketWriter struct {
	buckets []*tempfile.Run
	file    *tempfile.File
	types   []value.Type
	// grant has the buffers of the buckets.
	grant *tempfile.Grant
	bytes int64
}

func (j job) newBucketWriter(types []value.Type) (*bucketWriter, error) {
	file, err := j.Create()
	return &bucketWriter{buckets: make([]*tempfile.Run, bucketCount), file: file, types: types, grant: j.Grant()}, err
}

func (w *bucketWriter) bucket(number int) *tempfile.Run {
	if w.buckets[number] == nil {
		w.buckets[number] = w.file.NewRun(w.types)
		w.bytes += w.buckets[number].BufferBytes()
		w.grant.Set(w.bytes)
	}
	return w.buckets[number]
}

func (w *bucketWriter) finish() (err error) {
	for _, bucket := range w.buckets {
		if bucket != nil && err == nil {
			err = bucket.Finish()
		}
	}
	w.grant.Set(0)
	return err
}

// spillToBuckets partitions rows into buckets on disk by the hash of the keys that keysOf gives, so that rows with equal keys share a
// bucket. Each round uses another hash. A bucket without rows is nil.
func (j job) spillToBuckets(in batches, types []value.Type, round int, keysOf func(*vector.Batch) ([]*vector.Vector, error)) ([]*tempfile.Run, error) {
	w, err := j.newBucketWriter(types)
	if err != nil {
		return nil, err
	}
	rowsOf := make([][]int32, bucketCount)
	err = drain(j.ctx, in, func(b *vector.Batch) error {
		columns := b.Vectors()
		keys, err := keysOf(b)
		for row := b.NextLive(0); row >= 0 && err == nil; row = b.NextLive(row + 1) {
			i := aggregate.Bucket(keys, row, round, bucketCount)
			rowsOf[i] = append(rowsOf[i], int32(row))
		}
		for i := 0; i < bucketCount && err == nil; i++ {
			if len(rowsOf[i]) > 0 {
				err, rowsOf[i] = w.bucket(i).Add(columns, rowsOf[i]), rowsOf[i][:0]
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return w.buckets, w.finish()
}
