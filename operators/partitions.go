package operators

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/hashindex"
)

// partitionsPerBucket is how many partitions share a bucket on disk.
const partitionsPerBucket = aggregate.Partitions / bucketCount

// partitions holds the groups that the workers of an aggregation have flushed, in memory as far as they fit. Workers may flush at once.
type partitions struct {
	job
	spec *aggregate.Spec

	mu sync.Mutex
	// key has the columns that choose a row's partition. It is nil until the first flush.
	key  []int
	held []*aggregate.Flushed
	// bytes is the size of held. rows and allBytes count what is on disk too.
	bytes, allBytes int64
	rows            int
	grant           *tempfile.Grant
	// sample has the hashes of one partition, and sampled counts its rows. repeats says that most flushed rows have been flushed before.
	// A large table then takes far less memory than the partitions, so the workers flush only what does not fit.
	sample  hashindex.Index
	sampled int
	repeats atomic.Bool

	diskMu sync.Mutex
	// disk is nil until the rows have outgrown their memory.
	disk *bucketWriter
}

// flush takes over the groups of a worker.
func (p *partitions) flush(g *grouper) error {
	p.mu.Lock()
	if p.key == nil {
		p.key, p.grant = g.PartitionKey(), p.Grant()
	}
	p.mu.Unlock()
	err := g.Flush(p.key, p.add)
	g.grant.Set(g.Size())
	return err
}

func (p *partitions) add(f *aggregate.Flushed) error {
	leaving := p.hold(f)
	if leaving == nil {
		return nil
	}
	p.diskMu.Lock()
	defer p.diskMu.Unlock()
	if p.disk == nil {
		disk, err := p.newBucketWriter(p.spec.PartialTypes())
		if err != nil {
			return err
		}
		p.disk = disk
	}
	for _, f := range leaving {
		for bucket := range bucketCount {
			if b := f.Rows(bucket*partitionsPerBucket, (bucket+1)*partitionsPerBucket); b.Len > 0 {
				if err := p.disk.bucket(bucket).AddBatch(b); err != nil {
					return err
				}
			}
		}
		f.Recycle()
	}
	return nil
}

// hold adds flushed rows to those in memory, and returns what must go to disk instead.
func (p *partitions) hold(f *aggregate.Flushed) (leaving []*aggregate.Flushed) {
	p.mu.Lock()
	defer p.mu.Unlock()
	size := int64(f.Size())
	p.rows, p.allBytes = p.rows+f.Len, p.allBytes+size
	p.countRepeats(f.Sample)
	// The workers need some memory too, and so does the merging. Both need more of it than the rows here save, once those are a small part.
	most := p.Space().Budget() / 2
	switch {
	case p.bytes+size == p.allBytes && p.allBytes <= most && p.grant.Grow(p.allBytes):
		p.held, p.bytes = append(p.held, f), p.allBytes
		return nil
	case p.allBytes > 3*p.bytes || p.repeats.Load():
		leaving, p.held, p.bytes = p.held, nil, 0
		p.grant.Set(0)
	}
	return append(leaving, f)
}

func (p *partitions) countRepeats(hashes []uint64) {
	const mostSampled = 1 << 16
	if p.sample.Len() < mostSampled {
		p.sample.Reserve(len(hashes), 0)
		p.sample.Claim(make([]hashindex.ID, len(hashes)), hashes, nil)
		p.sampled += len(hashes)
		p.repeats.Store(p.sampled > 2*p.sample.Len())
	}
}

func (p *partitions) release() {
	for _, f := range p.held {
		f.Recycle()
	}
	p.held, p.bytes = nil, 0
	p.grant.Set(0)
}

// merge returns the final result, once all workers have been flushed. It merges several ranges of partitions at a time, on all cores.
func (p *partitions) merge() batches {
	step, atOnce := max(aggregate.Partitions*aggregate.CachedGroups/max(p.rows, aggregate.CachedGroups), 1), 4*runtime.GOMAXPROCS(0)
	if p.disk != nil {
		if err := p.disk.finish(); err != nil {
			return failure(err)
		}
		step, atOnce = partitionsPerBucket, runtime.GOMAXPROCS(0)
	}
	byValues, next := len(p.key) > len(p.spec.Keys), 0
	merged := concat(func() batches {
		results := make([]batches, min(atOnce, (aggregate.Partitions-next+step-1)/step))
		if len(results) == 0 {
			p.release()
			return nil
		}
		err := wait.Parallel(p.ctx, len(results), func(i int) error {
			results[i] = p.mergeRange(next+i*step, min(next+(i+1)*step, aggregate.Partitions), byValues)
			return nil
		})
		if next += len(results) * step; err != nil {
			return failure(err)
		}
		return inTurn(results)
	})
	if byValues {
		return p.mergeGroups(p.spec.WithoutDistinct(), merged)
	}
	return merged
}

// mergeRange merges the rows of some partitions. With byValues, their groups are in others too, so it returns a partial result.
func (p *partitions) mergeRange(from, to int, byValues bool) batches {
	list, rows := make([]*vector.Batch, len(p.held)), 0
	for i, f := range p.held {
		list[i] = f.Rows(from, to)
		rows += list[i].Len
	}
	in, mostRows := replay(list), 2*aggregate.CachedGroups
	if bucket := from / partitionsPerBucket; p.disk != nil && p.disk.buckets[bucket] != nil {
		// The table is made for all rows of the bucket at once, if that takes a small part of the memory.
		const bytesPerGroup = 256
		in, rows, mostRows = inTurn([]batches{in, p.disk.buckets[bucket].Transient()}), p.rows/bucketCount*9/8, int(p.Share()/bytesPerGroup)
	} else if rows == 0 {
		return noBatches
	}
	g := p.grouperOf(aggregate.NewForPartition(p.spec, min(rows, mostRows), p.Share()))
	if !byValues {
		return p.mergeGroupsIn(g, p.spec, in)
	}
	form := (*aggregate.Aggregator).PartialWithoutDistinct
	return p.mergeInMemory(g, p.spec, in, form, func(all batches) batches { return p.mergeOnDisk(p.spec, all, form, 0) })
}
