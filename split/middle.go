package split

import (
	"bytes"
	"errors"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/partition"
)

// ErrTooSmall says that there is no key to split at.
var ErrTooSmall = errors.New("it has fewer than two rows")

// middleRow returns a key near the middle row of p, with a live row on either side of the cut.
func middleRow(p *partition.Partition) ([]byte, error) {
	k, err := estimateMiddle(p)
	if err != nil {
		return nil, err
	}
	if k != nil && bytes.Compare(k, p.Range.From) > 0 {
		below, _, errBelow := countRows(p, key.Range{From: p.Range.From, To: k}, 1)
		above, _, errAbove := countRows(p, key.Range{From: k, To: p.Range.To}, 1)
		if err := errors.Join(errBelow, errAbove); err != nil || below+above == 2 {
			return slices.Clone(k), err
		}
	}
	// Deletes that are still in the caches have misled the estimate.
	rows, _, err := countRows(p, p.Range, 0)
	if err == nil {
		rows, k, err = countRows(p, p.Range, rows/2+1)
	}
	if err == nil && rows < 2 {
		err = ErrTooSmall
	}
	return k, err
}

var errNoMiddle = errors.New("its load has no middle")

// middleOfLoad returns the key of a row that about halves the recent load on p.
func middleOfLoad(p *partition.Partition) ([]byte, error) {
	// A sample may be only a prefix of a key, which could not be printed as a bound, so the next whole key is taken.
	sample := p.Load.Middle()
	if bytes.Compare(sample, p.Range.From) <= 0 || !p.Range.Contains(sample) {
		return nil, errNoMiddle
	}
	rows, k, err := countRows(p, key.Range{From: sample, To: p.Range.To}, 1)
	if err == nil && rows == 0 {
		err = errNoMiddle
	}
	return k, err
}

// estimateMiddle weighs the tree's row counts against samples of the caches.
func estimateMiddle(p *partition.Partition) (k []byte, err error) {
	samples := p.Samples()
	slices.SortFunc(samples, func(a, b partition.Sample) int { return bytes.Compare(a.Key, b.Key) })
	cachedBelow := make([]float64, len(samples)+1)
	for i, sample := range samples {
		cachedBelow[i+1] = cachedBelow[i] + sample.Weight
	}
	half := (p.Tree.Rows() + int64(cachedBelow[len(samples)])) / 2
	next := sort.Search(len(samples), func(i int) bool {
		rank, rankErr := p.Tree.Rank(samples[i].Key)
		err = errors.Join(err, rankErr)
		return rank+int64(cachedBelow[i]) >= half
	})
	if rank := half - int64(cachedBelow[next]); err == nil && rank < p.Tree.Rows() {
		k, err = p.Tree.KeyAt(rank)
	}
	if next < len(samples) && (k == nil || bytes.Compare(samples[next].Key, k) < 0) {
		k = samples[next].Key
	}
	return k, err
}

// countRows counts the live rows in r up to a limit unless that is zero, and returns the key of the last.
func countRows(p *partition.Partition, r key.Range, limit int) (rows int, last []byte, err error) {
	unmeasured := *p
	unmeasured.Load = nil
	scan := partition.NewSource([]*partition.Partition{&unmeasured}, partition.Selection{View: p.Table().Whole(), Range: r, Snapshot: mvcc.Latest}, nil).Scan(limit)
	defer scan.Close()
	for {
		b, err := scan.Next()
		if b == nil {
			return rows, last, err
		}
		final := 0
		for i := b.NextLive(0); i >= 0; i = b.NextLive(i + 1) {
			rows, final = rows+1, i
		}
		last = p.Table().AppendKeyAt(last[:0], b.Columns, final)
	}
}
