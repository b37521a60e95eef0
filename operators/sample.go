package operators

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/optimizer"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

const (
	// A sample has about sampleRows rows, from at most sampleLeaves leaves of each node. A table of many columns gets fewer rows.
	sampleRows, sampleLeaves = 2048, 128
	sampleCells              = 1 << 16
	// sampleTextBytes is the length to which a sample cuts its strings.
	sampleTextBytes = 128
	// sampleCacheBytes bounds the samples that a node keeps.
	sampleCacheBytes = 16 << 20
	// A sample is taken again after sampleAge, or once the number of rows has changed by a tenth.
	sampleAge = 5 * time.Minute
)

// sampler is the sink that returns some rows from all over a table, with all their columns.
type sampler struct {
	types []value.Type
	// tableRows is about how many rows the whole table has.
	tableRows int64
}

func (s *sampler) blocks() bool                       { return false }
func (s *sampler) nodes() []*plan.Node                { return nil }
func (s *sampler) partialTypes() []value.Type         { return s.types }
func (s *sampler) merge(_ job, in *partials) batches  { return concat(in.next) }
func (s *sampler) finish(_ job, rows batches) batches { return rows }

// partial passes over all morsels without reading them, and keeps evenly spaced ones. From those it draws pairs of neighbouring rows.
func (s *sampler) partial(_ job, r *running, _ bool) batches {
	var kept []vector.Morsel
	var spent vector.Morsel
	stride := 1
	for seen := 0; ; seen++ {
		taken, err := r.scan.fill([]vector.Morsel{spent})
		if err != nil {
			return failure(err)
		} else if len(taken) == 0 {
			break
		}
		if spent = taken[0]; seen%stride == 0 {
			kept, spent = append(kept, spent), nil
		}
		if len(kept) == sampleLeaves {
			for i := range len(kept) / 2 {
				kept[i] = kept[2*i]
			}
			kept, stride = kept[:len(kept)/2], 2*stride
		}
	}
	wanted := max(min(sampleRows, sampleCells/len(s.types)), 1)
	out, gap := vector.NewBatch(numbered(s.types)), max(float64(s.tableRows)/float64(stride*wanted), 1)
	// The seed is fixed, so that the same table gives the same plans.
	random := rand.New(rand.NewPCG(1, 1))
	for c := range out.Columns {
		out.Columns[c].ReserveExactly(int(min(max(s.tableRows, 0), int64(wanted+wanted/8))))
	}
	var rows []int32
	draw := func(b *vector.Batch, share float64) {
		rows = b.LiveRows(rows)
		for pair := range slices.Chunk(rows, 2) {
			if (len(pair) == 2 || gap == 1) && random.Float64()*gap*share < 1 && out.Len < 2*wanted {
				appendSampled(out, b, pair)
			}
		}
	}
	for _, m := range kept {
		if err := readParts(m, r.scan.columns, max(sampleLeaves/len(kept), 1), random.Float64(), draw); err != nil {
			return failure(err)
		}
	}
	return replay([]*vector.Batch{out})
}

// partReader is a morsel that can read a few runs of its rows for much less than all of them.
type partReader interface {
	ReadParts(columns []int, parts int, offset float64, visit func(b *vector.Batch, share float64)) (done bool, _ error)
}

// readParts visits some rows of a morsel, with their share of its rows.
func readParts(m vector.Morsel, columns []int, parts int, offset float64, visit func(b *vector.Batch, share float64)) error {
	if large, ok := m.(partReader); ok {
		if done, err := large.ReadParts(columns, parts, offset, visit); done {
			return err
		}
	}
	b, err := m.ReadOrdered(columns)
	if b != nil {
		visit(b, 1)
	}
	return err
}

func appendSampled(out, b *vector.Batch, rows []int32) {
	for c := range out.Columns {
		for _, row := range rows {
			v := b.Columns[c].Value(int(row))
			if len(v.Data) > sampleTextBytes {
				v.Data = bytes.ToValidUTF8(v.Data[:sampleTextBytes], nil)
			}
			out.Columns[c].Append(v)
		}
	}
	out.Len += len(rows)
}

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
