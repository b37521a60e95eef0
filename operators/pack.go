package operators

import (
	"cmp"
	"context"
	"math"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
)

// Some operators take a step for each entry of a batch's dictionary, so one that many batches share must be small.
const mostSharedEntries, mostSharedBytes = 1024, 48 << 10

// packStrings returns one column of some batches with a dictionary, and with NULLs up to a length. If the strings are too many, the result
// is not packed, and of no use.
func packStrings(ctx context.Context, batches []*vector.Batch, column, length int) (v vector.Vector) {
	var entries *aggregate.Groups
	var codes []uint16
	for _, b := range batches {
		if entries == nil {
			entries = aggregate.NewGroups([]value.Type{b.Columns[column].Type}, 0)
		}
		rows := vector.NewMask(b.Len)
		rows.SetRange(0, b.Len)
		copy(rows, b.Live)
		ids, err := entries.Assign([]*vector.Vector{&b.Columns[column]}, rows)
		if cmp.Or(err, wait.Yield(ctx)) != nil || entries.End() > mostSharedEntries || len(entries.Keys()[0].Data) > mostSharedBytes {
			return v
		}
		for row := range rows.All() {
			codes = append(codes, uint16(ids[row]))
		}
	}
	if entries == nil {
		return v
	}
	// Group 0 stands for no row, so it can take the rows that are added.
	strings := entries.Keys()[0].Slice(0, entries.End())
	if strings.Nulls == nil {
		strings.Nulls = vector.NewMask(strings.Len)
	}
	strings.Nulls.Set(0)
	order, err := sortOrder(ctx, &vector.Batch{Len: strings.Len, Columns: []vector.Vector{strings}}, []sortKey{{}}, 0, int64(strings.Len))
	if order = order[:strings.Len-strings.Nulls.Count()]; err != nil || len(order) == 0 {
		return v
	}
	codeOf := make([]uint16, strings.Len)
	for code, id := range order {
		codeOf[id] = uint16(code)
	}
	v, codes = detach(&strings, order), append(codes, make([]uint16, length-len(codes))...)
	v.Len, v.Packed, v.Width, v.MaxCode, v.Codes = length, true, 2, uint32(len(order)-1), rawbytes.Of(codes)
	for row, id := range codes {
		if codes[row] = codeOf[id]; strings.Nulls.Has(int(id)) {
			if v.Nulls == nil {
				v.Nulls = vector.NewMask(length)
			}
			v.Nulls.Set(row)
		}
	}
	return v
}

// packNumbers gives a plain vector of integers codes of 16 bits, if its range allows. Nothing else may refer to its values.
func packNumbers(v *vector.Vector) {
	least, greatest := int64(math.MaxInt64), int64(math.MinInt64)
	for row, n := range v.Ints {
		if !v.IsNull(row) {
			least, greatest = min(least, n), max(greatest, n)
		}
	}
	span := uint64(greatest - least)
	if least > greatest || span > math.MaxUint16 {
		return
	}
	codes := make([]uint16, v.Len)
	for row, n := range v.Ints {
		codes[row] = uint16(min(uint64(n-least), span))
	}
	rawbytes.Give(v.Ints)
	v.Ints, v.Packed, v.Width, v.Base, v.MaxCode, v.Codes = nil, true, 2, least, uint32(span), rawbytes.Of(codes)
}
