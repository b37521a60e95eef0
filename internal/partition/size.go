package partition

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// sampleKeys is how many keys stand for a cache in an estimate.
const sampleKeys = 512

// Sample is a live row of a cache, which stands for Weight rows.
type Sample struct {
	mvcc.Version
	Weight float64
}

// Samples returns some of the rows in the caches.
func (p *Partition) Samples() []Sample {
	var samples []Sample
	hidden := p.Hidden(p.Range, mvcc.Latest)
	for _, c := range p.Caches {
		versions, weight := c.Sample(sampleKeys)
		for _, v := range versions {
			if !v.Deleted() && p.Range.Contains(v.Key) && !hidden.Hide(v.Key, v.Commit, mvcc.Latest) {
				samples = append(samples, Sample{v, weight})
			}
		}
	}
	return samples
}

// Size estimates the rows and their bytes.
func (p *Partition) Size() (rows, bytes int64) {
	var cachedRows, cachedBytes float64
	for _, sample := range p.Samples() {
		cachedRows += sample.Weight
		cachedBytes += sample.Weight * float64(len(sample.Row))
	}
	return p.Tree.Rows() + int64(cachedRows+0.5), p.Tree.Bytes() + int64(cachedBytes)
}

// RowsIn estimates the rows among some keys, roughly and at little cost.
func (p *Partition) RowsIn(keys key.Range) (rows int64, err error) {
	const samples = 32
	var below int64
	if rows = p.Tree.Rows(); p.Range.EndsAfter(keys.To) && len(keys.To) > 0 {
		rows, err = p.Tree.Rank(keys.To)
	}
	if err == nil && bytes.Compare(keys.From, p.Range.From) > 0 {
		below, err = p.Tree.Rank(keys.From)
	}
	keys = keys.Intersect(p.Range)
	for _, c := range p.Caches {
		versions, weight := c.Sample(samples)
		versions = slices.DeleteFunc(versions, func(v mvcc.Version) bool { return !keys.Contains(v.Key) })
		rows += int64(weight * float64(len(versions)))
	}
	return rows - below, err
}

// Vacant reports whether no layer has a version or a range tombstone among some keys.
func (p *Partition) Vacant(keys key.Range) (bool, error) {
	for _, c := range p.Caches {
		if len(c.Collect(nil, keys, false, mvcc.Latest, 1))+len(c.RangeTombstones().Within(keys)) > 0 {
			return false, nil
		}
	}
	if len(p.Staged) > 0 {
		return false, nil
	}
	return p.Tree.Vacant(keys)
}
