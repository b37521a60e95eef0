package btree

import (
	"bytes"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Rows returns the half-open range of the rows whose keys lie in r.
func (l *Leaf) Rows(r key.Range) (from, to int) {
	if len(r.From) > 0 {
		from, _ = l.Seek(r.From)
	}
	if to = l.Len; len(r.To) > 0 {
		to, _ = l.Seek(r.To)
	}
	return from, to
}

// Seek returns the first row whose key is at or above k, and whether that key is k.
func (l *Leaf) Seek(k []byte) (int, bool) {
	if l.intKey == nil || len(k) != key.IntBytes {
		return l.seekColumns(k, nil)
	}
	switch n := key.Int(k); {
	case n <= l.firstInt:
		return 0, n == l.firstInt
	case n > l.lastInt:
		return l.Len, false
	case l.older == nil && l.lastInt-l.firstInt == int64(l.Len-1):
		// Consecutive keys need no search.
		return int(n - l.firstInt), true
	default:
		i := seekInt(l.intKey, n, l.guess(n), 0, l.Len-1)
		return i, l.intKey.Int(i) == n
	}
}

// Seeker seeks keys that lie close together, such as a sorted list of them. They must not change meanwhile.
type Seeker struct {
	Leaf *Leaf
	// The rows from low to high are those whose keys start with prefix. They differ only in column, which is nil at first.
	prefix    []byte
	column    *vector.Vector
	low, high int
}

// Seek is [Leaf.Seek].
func (s *Seeker) Seek(k []byte) (int, bool) {
	switch {
	case s.Leaf.intKey != nil:
		return s.Leaf.Seek(k)
	case s.column == nil || len(k) != len(s.prefix)+key.IntBytes || !bytes.HasPrefix(k, s.prefix):
		return s.Leaf.seekColumns(k, s)
	}
	n := key.Int(k[len(s.prefix):])
	at := seekSorted(s.column, n, s.low, s.high)
	return at, at < s.high && s.column.Int(at) == n
}

// guess returns the row that would hold n if the keys were evenly spread. n must be above the first key and at most the last.
func (l *Leaf) guess(n int64) int {
	if x := l.ints.Load(); x != nil {
		return min(max(x.estimate(uint64(n-l.firstInt)), 1), l.Len-1)
	}
	return interpolate(n, l.firstInt, l.lastInt, l.Len-1)
}

// interpolate divides the distance from first to last into steps, and returns how many of them lead to n, but at least one.
func interpolate(n, first, last int64, steps int) int {
	return max(1, int(float64(uint64(n-first))/float64(uint64(last-first))*float64(steps)))
}

// prefetchedColumns limits the columns that are prefetched, since the processor can wait for only a few cache misses at once.
const prefetchedColumns = 12

// Prefetch prefetches the values that probably belong to k, so that their cache misses overlap with the search. It returns that row, or zero.
func (l *Leaf) Prefetch(k []byte) (row int) {
	if l.intKey == nil || len(k) != key.IntBytes {
		return 0
	}
	if n := key.Int(k); n > l.firstInt && n <= l.lastInt {
		if l.ints.Load() == nil && l.wantsIntIndex() {
			l.ints.Store(newIntIndex(l))
		}
		row = l.guess(n)
		for c := range min(len(l.Columns), prefetchedColumns) {
			l.Columns[c].Prefetch(row)
		}
	}
	return row
}

// prefetchRow is Prefetch that also takes the strings, as if all of a column had one length.
func (l *Leaf) prefetchRow(k []byte) {
	const margin = 128
	row := l.Prefetch(k)
	for c := 0; row > 0 && c < min(len(l.Columns), prefetchedColumns); c++ {
		if v := &l.Columns[c]; !v.Packed && len(v.Data) > 0 {
			rawbytes.PrefetchFrom(&v.Data[max(len(v.Data)*row/l.Len-margin, 0)], 3*margin)
		}
	}
}

// PrefetchRows prefetches the start of a range of rows, without their strings.
func (l *Leaf) PrefetchRows(from, to int) {
	const mostRows = 128
	for c := range min(len(l.Columns), prefetchedColumns) {
		l.Columns[c].PrefetchRange(from, min(to, from+mostRows))
	}
}

// seekInt returns the first row at or above n. It gallops outward from a guess, so it touches few cache lines and is never much worse than
// bisection. The key in row first must be below n, and the key in row last must not be.
func seekInt(keys *vector.Vector, n int64, guess, first, last int) int {
	// The answer stays above low and at or below high.
	low, high := guess-1, guess
	for step := 2; keys.Int(high) < n; step *= 2 {
		low, high = high, min(high+step, last)
	}
	for step := 2; keys.Int(low) >= n; step *= 2 {
		low, high = max(low-step, first), low
	}
	for high-low > 1 {
		if mid := (low + high) / 2; keys.Int(mid) < n {
			low = mid
		} else {
			high = mid
		}
	}
	return high
}

// seekSorted returns the first row from low to high whose value is at or above n, or else high. The range must be sorted and not empty.
func seekSorted(v *vector.Vector, n int64, low, high int) int {
	switch first, last := v.Int(low), v.Int(high-1); {
	case n <= first:
		return low
	case n > last:
		return high
	default:
		return seekInt(v, n, low+interpolate(n, first, last, high-1-low), low, high-1)
	}
}

// seekColumns narrows the rows by one key column after the other. At a part of k that cannot be compared with its column directly, it falls
// back to comparing encoded keys. It tells a seeker, which may be nil, where it has searched for a last part that is an integer.
func (l *Leaf) seekColumns(k []byte, seeker *Seeker) (int, bool) {
	if l.Len == 0 {
		return 0, false
	}
	low, high, rest := 0, l.Len, k
	for n, position := range l.table.Key {
		v, last := &l.Columns[position], n == len(l.table.Key)-1
		var equal bool
		switch {
		case len(rest) == 0:
			return low, false
		case v.Type.Kind.Integral() && len(rest) >= key.IntBytes:
			if seeker != nil && last && len(rest) == key.IntBytes {
				seeker.prefix, seeker.column, seeker.low, seeker.high = k[:len(k)-len(rest)], v, low, high
			}
			number := key.Int(rest)
			low, rest = seekSorted(v, number, low, high), rest[key.IntBytes:]
			if equal = low < high && v.Int(low) == number; equal && !last && v.Int(high-1) > number {
				high = seekSorted(v, number+1, low, high)
			}
		default:
			text, after, plain := key.CutText(rest)
			if !plain || !v.Type.Kind.Variable() {
				if text, isEnd := key.CutTextEnd(rest); isEnd && v.Type.Kind.Variable() {
					return bisect(low, high, func(i int) bool { return bytes.Compare(v.Bytes(i), text) <= 0 }), false
				}
				return l.seekEncoded(k, low, high)
			}
			// A leading column often has one value in the whole leaf.
			if rest = after; last || !bytes.Equal(v.Bytes(low), text) {
				end := high
				if n == 0 && l.texts != nil {
					low, end = l.texts.narrow(text, l.Len)
				}
				low = bisect(low, end, func(i int) bool { return bytes.Compare(v.Bytes(i), text) < 0 })
			}
			if equal = low < high && bytes.Equal(v.Bytes(low), text); equal && !last && !bytes.Equal(v.Bytes(high-1), text) {
				high = gallop(low, high, func(i int) bool { return bytes.Equal(v.Bytes(i), text) })
			}
		}
		if !equal {
			return low, false
		}
	}
	if len(rest) > 0 {
		return l.keyEnd(low), false
	}
	return low, true
}

func (l *Leaf) seekEncoded(k []byte, low, high int) (int, bool) {
	var space [64]byte
	encoded := space[:0]
	i, found := sort.Find(high-low, func(i int) int {
		encoded = l.table.AppendKeyAt(encoded[:0], l.Columns, low+i)
		return bytes.Compare(k, encoded)
	})
	return low + i, found
}

// bisect returns the first number from low to high for which before is false, or else high.
func bisect(low, high int, before func(int) bool) int {
	for low < high {
		if mid := int(uint(low+high) >> 1); before(mid) {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low
}

// gallop is bisect for an answer that is likely to be near low.
func gallop(low, high int, before func(int) bool) int {
	for step := 1; low+step <= high; step *= 2 {
		if !before(low + step - 1) {
			high = low + step - 1
			break
		}
		low += step
	}
	return bisect(low, high, before)
}
