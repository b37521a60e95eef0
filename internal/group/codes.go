package group

import (
	"github.com/kivi-engine/kivi/internal/rawbytes"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Combinations returns how many different keys the codes of some vectors can
// spell, NULL included. It reports false if one is not packed, or they are more than limit.
func Combinations(keys []*vector.Vector, limit int) (int, bool) {
	count := 1
	for _, v := range keys {
		if count *= radix(v); !v.Packed || count > limit {
			return 0, false
		}
	}
	return count, true
}

// radix counts the codes of v, and one more for NULL.
func radix(v *vector.Vector) int {
	if v.Nulls != nil {
		return int(v.LastCode()) + 2
	}
	return int(v.LastCode()) + 1
}

func (t *Table) assignByCodes(keys []*vector.Vector, rows vector.Mask) bool {
	count, ok := Combinations(keys, 2*len(t.ids))
	if !ok {
		return false
	}
	t.spelt = resize(t.spelt, len(t.ids))
	clear(t.spelt)
	weight := uint32(1)
	for _, v := range keys {
		switch v.Width {
		case 1:
			addDigits(t.spelt, v.Codes, weight)
		case 2:
			addDigits(t.spelt, rawbytes.As[uint16](v.Codes), weight)
		case 4:
			addDigits(t.spelt, rawbytes.As[uint32](v.Codes), weight)
		}
		for row := range v.Nulls.All() {
			t.spelt[row] += (v.LastCode() + 1 - v.Code(row)) * weight
		}
		weight *= uint32(radix(v))
	}
	t.byCode = resize(t.byCode, count)
	byCode, ids, spelt := t.byCode, t.ids, t.spelt
	clear(byCode)
	clear(ids)
	for row := range rows.All() {
		id := &byCode[spelt[row]]
		if *id == None {
			*id = t.Find(keys, row)
		}
		ids[row] = *id
	}
	return true
}

func addDigits[C uint8 | uint16 | uint32](numbers []uint32, codes []C, weight uint32) {
	for row, code := range codes[:len(numbers)] {
		numbers[row] += uint32(code) * weight
	}
}
