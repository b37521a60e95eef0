package expr

import (
	"bytes"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// The methods of this file return a vector whose row i is row picks[i] of a short table, of which only the valid rows mean anything.
// They pack it where that is cheap, since groups, joins and filters are faster on codes.

// sortShare is how many times as many rows as strings there must be for sorting the strings to pay off.
const sortShare = 8

func (f *Frame) lookUpNumbers(table *vector.Vector, valid vector.Mask, picks []uint32, nulls vector.Mask) *vector.Vector {
	numbers, least, greatest := bitsOf(table), int64(math.MaxInt64), int64(math.MinInt64)
	for i := range valid.All() {
		least, greatest = min(least, numbers[i]), max(greatest, numbers[i])
	}
	if table.Type == floatType || least > greatest || uint64(greatest-least) > math.MaxUint16 {
		result := f.numbers(table.Type, nulls)
		lookUp(bitsOf(result), numbers, picks)
		return result
	}
	codes := Zeros[uint32](f, table.Len)
	for i := range valid.All() {
		codes[i] = uint32(numbers[i] - least)
	}
	return f.packed(vector.Vector{Type: table.Type, Nulls: nulls, Base: least, MaxCode: uint32(greatest - least)}, codes, picks)
}

func (f *Frame) lookUpTexts(table *vector.Vector, valid vector.Mask, picks []uint32, rows, nulls vector.Mask) *vector.Vector {
	count, longest := valid.Count(), 0
	for i := range valid.All() {
		longest = max(longest, len(table.Bytes(i)))
	}
	isText := table.Type.Kind == value.String || table.Type.Kind == value.Bytes
	if isText && count > 0 && count <= math.MaxUint16 && longest <= maxVectorBytes/f.Len && (count <= f.Len/sortShare || inOrder(table, valid)) {
		dictionary, codes := f.sorted(table, valid)
		dictionary.Nulls = nulls
		return f.packed(dictionary, codes, picks)
	}
	result, rows := f.texts(table.Type, nulls), f.Without(rows, nulls)
	data, ends := result.Data, result.Offsets[1:]
	for i := range ends {
		if rows.Has(i) {
			if data = append(data, table.Bytes(int(picks[i]))...); len(data) > maxVectorBytes {
				f.fail(errLongText)
				return f.view(vector.AllNull(table.Type, f.Len))
			}
		}
		ends[i] = uint32(len(data))
	}
	result.Data = data
	return result
}

// inOrder reports whether the valid strings of a table are sorted already, as the prefixes of a dictionary's entries are.
func inOrder(table *vector.Vector, valid vector.Mask) bool {
	var last []byte
	for i := range valid.All() {
		if bytes.Compare(last, table.Bytes(i)) > 0 {
			return false
		}
		last = table.Bytes(i)
	}
	return true
}

// sorted returns a dictionary of the valid strings of a table, and the code of each in it. The dictionary has no rows yet.
func (f *Frame) sorted(table *vector.Vector, valid vector.Mask) (_ vector.Vector, codes []uint32) {
	order, entries := valid.AppendRows(Zeros[int32](f, valid.Count())[:0]), f.empty(table.Type)
	slices.SortFunc(order, func(a, b int32) int { return bytes.Compare(table.Bytes(int(a)), table.Bytes(int(b))) })
	codes = Zeros[uint32](f, table.Len)
	for _, i := range order {
		if text := table.Bytes(int(i)); entries.Len == 0 || !bytes.Equal(text, entries.Entry(entries.Len-1)) {
			entries.AppendBytes(text)
		}
		codes[i] = uint32(entries.Len - 1)
	}
	return vector.Vector{Type: table.Type, Offsets: entries.Offsets, Data: entries.Data, MaxCode: uint32(entries.Len - 1)}, codes
}

// packed gives v its rows, whose codes fit 16 bits.
func (f *Frame) packed(v vector.Vector, codes, picks []uint32) *vector.Vector {
	switch v.Len, v.Packed = f.Len, true; {
	case v.MaxCode == 0:
	case v.MaxCode <= math.MaxUint8:
		v.Width, v.Codes = 1, f.bytes(f.Len)
		lookUp(v.Codes, codes, picks)
	default:
		v.Width, v.Codes = 2, f.bytes(2*f.Len)
		lookUp(rawbytes.As[uint16](v.Codes), codes, picks)
	}
	return f.view(v)
}

func lookUp[D uint8 | uint16 | int64, T uint32 | int64](dst []D, table []T, picks []uint32) {
	for i, pick := range picks[:len(dst)] {
		dst[i] = D(table[pick])
	}
}

// spread adds a code to the byte of each row of a mask. The bytes are given as words, eight to a word of the mask.
func spread(codes []uint64, rows vector.Mask, code uint8) {
	const ones = 0x0101010101010101
	for w, word := range rows {
		for i := 8 * w; word != 0; i, word = i+1, word>>8 {
			codes[i] += (word&0xFF*ones&0x8040201008040201 + 0x7F*ones) >> 7 & ones * uint64(code)
		}
	}
}

// byteCodes returns a packed vector with a code of one byte for each row, which is 0, and the codes as words for spread.
func (f *Frame) byteCodes(v vector.Vector) (*vector.Vector, []uint64) {
	words := f.words(8 * vector.MaskWords(f.Len))
	clear(words)
	v.Len, v.Packed, v.Width, v.Codes = f.Len, true, 1, rawbytes.Of(words)[:f.Len]
	return f.view(v), words
}

// mergeConstants is mergeBranches for integers or strings that are constant in each branch and fit codes of a byte. Else it returns nil.
func (f *Frame) mergeConstants(t value.Type, branches []branch, nulls vector.Mask) *vector.Vector {
	varies := func(b branch) bool { return !b.values.Packed || b.values.Width > 0 }
	if f.Len < leastPerCodeRows || len(branches) > math.MaxUint8 || t != stringType && !t.Kind.Integral() || slices.ContainsFunc(branches, varies) {
		return nil
	}
	table, valid := f.empty(t), vector.Mask(f.words(vector.MaskWords(len(branches))))
	branches = slices.DeleteFunc(slices.Clone(branches), func(b branch) bool { return !kernel.Any(b.rows) })
	if clear(valid); len(branches) == 0 {
		return nil
	}
	for i, b := range branches {
		table.Append(b.values.Decode(0))
		valid.Set(i)
	}
	var v vector.Vector
	var codes []uint32
	if t == stringType {
		v, codes = f.sorted(table, valid)
	} else {
		least := slices.Min(table.Ints)
		span := uint64(slices.Max(table.Ints) - least)
		if span > math.MaxUint8 {
			return nil
		}
		v, codes = vector.Vector{Type: t, Base: least, MaxCode: uint32(span)}, Zeros[uint32](f, table.Len)
		for i, x := range table.Ints {
			codes[i] = uint32(x - least)
		}
	}
	v.Nulls = nulls
	result, words := f.byteCodes(v)
	for i, b := range branches {
		if codes[i] > 0 {
			spread(words, b.rows, uint8(codes[i]))
		}
	}
	return result
}
