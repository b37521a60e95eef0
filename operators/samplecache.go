package operators

import (
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/optimizer"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

const (
	// sampleCacheBytes bounds the samples that a node keeps.
	sampleCacheBytes = 16 << 20
	// A sample is taken again after sampleAge, or once the number of rows has changed by a tenth.
	sampleAge = 5 * time.Minute
)

// sampleCache keeps the samples of the tables that have been joined lately.
type sampleCache struct {
	mu      sync.Mutex
	samples map[schema.TableID]cachedSample
	bytes   int
}

type cachedSample struct {
	*optimizer.Sample
	generation schema.Generation
	// estimate is the number of rows when it was taken.
	estimate int64
	taken    time.Time
}

func (c *sampleCache) get(t *schema.Table, rows int64) *optimizer.Sample {
	c.mu.Lock()
	defer c.mu.Unlock()
	s, ok := c.samples[t.ID]
	if !ok || s.generation != t.Generation || time.Since(s.taken) > sampleAge || 10*max(rows-s.estimate, s.estimate-rows) > s.estimate {
		return nil
	}
	return s.Sample
}

// put empties the cache when it is full. The tables in use soon come back.
func (c *sampleCache) put(t *schema.Table, rows int64, s *optimizer.Sample) {
	const overhead = 1 << 10
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bytes += s.Size() + overhead; c.samples == nil || c.bytes > sampleCacheBytes {
		c.samples, c.bytes = map[schema.TableID]cachedSample{}, s.Size()
	}
	c.samples[t.ID] = cachedSample{s, t.Generation, rows, time.Now()}
}

// cachedSample returns the sample that the query has, or else one from the cache, or nil.
func (t *openTable) cachedSample(cache *sampleCache) *optimizer.Sample {
	if t.sample == nil {
		// Errors only leave the sample short, since the query may need none of the rows that can't be read.
		t.rows, _ = t.Estimate(nil, key.Range{})
		t.sample = cache.get(t.Schema(), t.rows)
	}
	return t.sample
}

// sample returns the statistics of a table for the optimizer.
func (x *execution) sample(cache *sampleCache, s *schema.Table) (*optimizer.Sample, error) {
	t := x.table(s)
	if t.cachedSample(cache) != nil {
		return t.sample, nil
	}
	scan := &plan.Scan{Table: s, First: x.plan.Columns.AddTable(s.Name, s.Columns)}
	n := plan.New(scan)
	sampled, err := x.run(x.scanPipeline(n, scan, nil), &sampler{x.plan.Columns.Types(n.Outputs.IDs()), t.rows}, false)
	all := vector.NewBatch(s.Columns)
	if err == nil {
		err = drain(x.ctx, sampled, func(b *vector.Batch) error {
			all.AppendLive(b)
			return nil
		})
	}
	if t.sample = optimizer.NewSample(t.rows, all); err == nil {
		cache.put(s, t.rows, t.sample)
	}
	return t.sample, x.ctx.Err()
}
