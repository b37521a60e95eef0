package operators

import (
	"math"
	"math/bits"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// fewKeys is the number of keys that are always worth looking up one by one.
	fewKeys = 64
	// mostListedStrings bounds the keys of a set of strings, and mostListedBytes their size. Of more, only the bounds are kept.
	mostListedStrings = 1024
	mostListedBytes   = 256 << 10
	// A bitmap has a bit for each number from the least key to the greatest, up to freeBits, or up to bitsPerKey for each key.
	freeBits, bitsPerKey = 1 << 23, 64
	// bloomBitsPerKey lets a few percent of the other numbers through.
	bloomBitsPerKey = 16
)

// keySet holds the values of one key of a hash table, and maybe some others. It is immutable.
type keySet struct {
	// Both are NULL if there are no keys.
	least, greatest value.Value
	// Numbers are held in bits, which is a bitmap from least on or a Bloom filter. Strings are held in listed, if they are few.
	bits   []uint64
	bloom  bool
	listed []value.Value
	// slice, unless it is zero, stands instead for the keys of a slice of a repartitioned join, and maybe for NULL.
	slice Slice

	// members has listed, or else the bounds.
	members valueset.Set
	// keys has the keys in the listed rows. It is nil on another node, and valid only until the hash table is released.
	keys *vector.Vector
	rows []int32
}

// newKeySet returns the set of the values in the listed rows of a plain vector, which are not NULL. It returns nil for floats.
func newKeySet(v *vector.Vector, rows []int32) *keySet {
	s := &keySet{keys: v, rows: rows}
	switch {
	case v.Type.Kind == value.Float64:
		return nil
	case len(rows) == 0:
	case v.Type.Kind.Integral():
		s.addNumbers(v.Ints, rows)
	default:
		var bounds vector.Stats
		for _, row := range rows {
			bounds.Add(v.Value(int(row)))
		}
		if len(bounds.Min.Data)+len(bounds.Max.Data) > mostListedBytes {
			return nil
		}
		s.least, s.greatest = bounds.Min.Clone(), bounds.Max.Clone()
		if len(rows) <= mostListedStrings && len(v.Data) <= mostListedBytes {
			s.listed = s.values()
		}
	}
	s.prepare()
	return s
}

func (s *keySet) values() []value.Value {
	values := make([]value.Value, len(s.rows))
	for i, row := range s.rows {
		values[i] = s.keys.Value(int(row)).Clone()
	}
	return values
}

func (s *keySet) addNumbers(numbers []int64, rows []int32) {
	least, greatest := boundsOf(numbers, rows)
	s.least, s.greatest = value.Value{Type: s.keys.Type, Int: least}, value.Value{Type: s.keys.Type, Int: greatest}
	if span := uint64(greatest - least); span < uint64(max(min(freeBits, 1<<14*len(rows)), bitsPerKey*len(rows))) {
		// The last bit is never set, so that it can stand for the numbers beyond.
		bitmap := vector.NewMask(max(int(span)+2, 64*kernel.LeastBitmapWords))
		for _, row := range rows {
			bitmap.Set(int(numbers[row] - least))
		}
		s.bits = bitmap
		return
	}
	s.bits, s.bloom = make([]uint64, 1<<bits.Len(uint(max(len(rows), 1024)*bloomBitsPerKey/128))), true
	for _, row := range rows {
		word, pattern := bloomPlace(numbers[row], len(s.bits))
		s.bits[word] |= pattern
	}
}

func boundsOf(numbers []int64, rows []int32) (least, greatest int64) {
	least, greatest = math.MaxInt64, math.MinInt64
	for _, row := range rows {
		least, greatest = min(least, numbers[row]), max(greatest, numbers[row])
	}
	return least, greatest
}

// bloomPlace returns the word for a number in a filter of so many words, and its three bits there. It is the same on every node.
func bloomPlace(x int64, words int) (word int, pattern uint64) {
	hash := kernel.MixHash(0, uint64(x))
	return int(hash>>32) & (words - 1), 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63)
}

// prepare derives the fields that are not sent.
func (s *keySet) prepare() {
	switch {
	case s.slice.Count > 0:
		s.members = valueset.Intersection()
	case s.listed != nil:
		s.members = valueset.Of(s.listed)
	case !s.least.IsNull():
		s.members = valueset.Union(valueset.Below(s.least), valueset.Above(s.greatest)).Complement()
	}
}

// asSet returns the keys one by one if they are no more than limit, and otherwise a set that holds them.
func (s *keySet) asSet(limit int) valueset.Set {
	if s.keys != nil && s.listed == nil && len(s.rows) <= limit {
		return valueset.Of(s.values())
	}
	return s.members
}

// mayMatch reports whether a key can lie within the statistics of a column.
func (s *keySet) mayMatch(stats vector.Stats) bool {
	if stats.Min.IsNull() || !s.members.Meets(stats.Min, stats.Max) {
		return s.slice.Count > 0
	}
	if s.bits == nil || s.bloom {
		return true
	}
	const mostSearched = 1 << 14
	from, to := int(max(stats.Min.Int, s.least.Int)-s.least.Int), int(min(stats.Max.Int, s.greatest.Int)-s.least.Int)
	if to-from > mostSearched {
		return true
	}
	next := vector.Mask(s.bits[:to/64+1]).Next(from)
	return next >= 0 && next <= to
}

// keep narrows rows to those in which v may have a key.
func (s *keySet) keep(v *vector.Vector, rows vector.Mask) {
	switch {
	case s.slice.Count > 0:
		s.slice.keep(v, rows)
		return
	case s.bits == nil:
		s.members.Keep(v, rows)
		return
	}
	kernel.AndNot(rows, v.Nulls)
	if v.Packed && v.Width > 0 && !s.bloom && len(s.bits) >= kernel.LeastBitmapWords && len(s.bits) <= kernel.MostBitmapBits/64 {
		// The kernel counts modulo 2^32, which is exact only near the keys.
		const near = 1 << 30
		if distance := float64(v.Base) - float64(s.least.Int); distance < -near || distance+float64(v.LastCode()) > near {
			s.members.Keep(v, rows)
		}
		kernel.KeepInBitmap(rows, v.Codes[:v.Len*int(v.Width)], int(v.Width), uint32(v.Base-s.least.Int), s.bits)
		return
	}
	numbers := stripPool.Get().(*[512]int64)
	defer stripPool.Put(numbers)
	for from := 0; from < v.Len; from += len(numbers) {
		to := min(from+len(numbers), v.Len)
		switch part := rows[from/64 : vector.MaskWords(to)]; {
		case !kernel.Any(part):
		case v.Packed:
			kernel.DecodeInts(numbers[:to-from], v.Codes[from*int(v.Width):], int(v.Width), v.Base)
			s.keepNumbers(numbers[:to-from], part)
		default:
			s.keepNumbers(v.Ints[from:to], part)
		}
	}
}

var stripPool = sync.Pool{New: func() any { return new([512]int64) }}

func (s *keySet) keepNumbers(numbers []int64, rows vector.Mask) {
	bitmap, least, last := s.bits, s.least.Int, uint64(64*len(s.bits)-1)
	for w, word := range rows {
		var kept uint64
		for block := numbers[w*64:]; word != 0; word &= word - 1 {
			bit := bits.TrailingZeros64(word)
			if s.bloom {
				at, pattern := bloomPlace(block[bit], len(bitmap))
				kept |= kernel.Bit(bitmap[at]&pattern == pattern) << (bit & 63)
			} else {
				at := min(uint64(block[bit]-least), last)
				kept |= bitmap[at>>6] >> (at & 63) & 1 << (bit & 63)
			}
		}
		rows[w] = kept
	}
}
