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

// Middle returns a key near the middle row of s, with a live row on either side of the cut.
func Middle(s *partition.Partition) ([]byte, error) {
	k, err := estimateMiddle(s)
	if err != nil {
		return nil, err
	}
	if k != nil && bytes.Compare(k, s.Range.From) > 0 {
		below, _, errBelow := walk(s, key.Range{From: s.Range.From, To: k}, 1)
		above, _, errAbove := walk(s, key.Range{From: k, To: s.Range.To}, 1)
		if err := errors.Join(errBelow, errAbove); err != nil || below+above == 2 {
			return slices.Clone(k), err
		}
	}
	// Deletes that are still in the caches have misled the estimate.
	rows, _, err := walk(s, s.Range, 0)
	if err == nil {
		rows, k, err = walk(s, s.Range, rows/2+1)
	}
	if err == nil && rows < 2 {
		err = ErrTooSmall
	}
	return k, err
}

var errNoMiddle = errors.New("its work has no middle")

// MiddleOfLoad returns the key of a row that about halves the recent work on s.
func MiddleOfLoad(s *partition.Partition) ([]byte, error) {
	// A sample may be only the beginning of a key, which can't be shown as a bound.
	sample := s.Load.Middle()
	if bytes.Compare(sample, s.Range.From) <= 0 || !s.Range.Contains(sample) {
		return nil, errNoMiddle
	}
	rows, k, err := walk(s, key.Range{From: sample, To: s.Range.To}, 1)
	if err == nil && rows == 0 {
		err = errNoMiddle
	}
	return k, err
}

// estimateMiddle weighs the tree's row counts against samples of the caches.
func estimateMiddle(s *partition.Partition) (k []byte, err error) {
	samples := s.Samples()
	slices.SortFunc(samples, func(a, b partition.Sample) int { return bytes.Compare(a.Key, b.Key) })
	cachedBelow := make([]float64, len(samples)+1)
	for i, sample := range samples {
		cachedBelow[i+1] = cachedBelow[i] + sample.Weight
	}
	half := (s.Tree.Rows() + int64(cachedBelow[len(samples)])) / 2
	next := sort.Search(len(samples), func(i int) bool {
		rank, rankErr := s.Tree.Rank(samples[i].Key)
		err = errors.Join(err, rankErr)
		return rank+int64(cachedBelow[i]) >= half
	})
	if rank := half - int64(cachedBelow[next]); err == nil && rank < s.Tree.Rows() {
		k, err = s.Tree.KeyAt(rank)
	}
	if next < len(samples) && (k == nil || bytes.Compare(samples[next].Key, k) < 0) {
		k = samples[next].Key
	}
	return k, err
}

// walk counts the live rows in r up to a limit, or zero for none, and returns the key of the last.
func walk(s *partition.Partition, r key.Range, limit int) (rows int, last []byte, err error) {
	unmeasured := *s
	unmeasured.Load = nil
	scan := partition.NewSource([]*partition.Partition{&unmeasured}, partition.Selection{View: s.Tree.Table().Whole(), Range: r, Snapshot: mvcc.Latest}, nil).Scan(limit)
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
		last = s.Tree.Table().AppendKeyAt(last[:0], b.Columns, final)
	}
}
