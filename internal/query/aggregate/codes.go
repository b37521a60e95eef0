package aggregate

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// rowsPerLookup is how many rows a grid assigns in the time of one search for a key.
const rowsPerLookup = 32

// combinations returns how many different keys the codes of some vectors can form, NULL included. It reports false if a vector is not
// packed, or if there are more than limit.
func combinations(keys []*vector.Vector, limit int) (int, bool) {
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

func (t *Groups) assignByCodes(keys []*vector.Vector, rows vector.Mask) bool {
	limit := 2 * len(t.ids)
	if t.grid != nil {
		limit = len(t.ids) / rowsPerLookup
	}
	count, ok := combinations(keys, limit)
	if !ok {
		return false
	}
	t.byCode, t.lastByCode = resize(t.lastByCode, count), t.byCode
	if clear(t.byCode); len(keys) == 1 && keys[0].Type.Kind.Variable() {
		t.carryOverDictionary(keys[0])
	}
	if v := keys[0]; len(keys) == 1 && v.Width == 1 && v.Nulls == nil {
		lookUp(t, v.Codes, keys, rows)
	} else {
		lookUp(t, t.combineCodes(keys), keys, rows)
	}
	t.dropOthers(rows)
	return true
}

// carryOverDictionary fills in the groups of the strings that the previous batch's dictionary had too. Both are sorted and usually similar,
// so merging them is cheaper than hashing each string.
func (t *Groups) carryOverDictionary(v *vector.Vector) {
	known, code, end := &t.keys.Columns[0], 0, min(int(v.LastCode())+1, len(v.Offsets)-1)
	for _, id := range t.lastByCode {
		if id == noGroup || known.IsNull(int(id)) {
			continue
		}
		text, order := known.Entry(int(id)), -1
		for ; code < end && order < 0; code++ {
			order = bytes.Compare(v.Entry(code), text)
		}
		if order == 0 {
			t.byCode[code-1] = id
		} else if order > 0 {
			code--
		}
	}
}

// lookUp assigns the rows by their combined codes. It searches for the group of each code only at its first row.
func lookUp[N uint8 | uint32](t *Groups, numbers []N, keys []*vector.Vector, rows vector.Mask) {
	byCode, ids := t.byCode, t.ids
	for row, n := range numbers[:len(ids)] {
		if byCode[n] == noGroup && rows.Has(row) {
			byCode[n] = t.find(keys, row)
		}
		ids[row] = byCode[n]
	}
}

// combineCodes returns a number for each row, whose mixed-radix digits are the codes of its key columns.
func (t *Groups) combineCodes(keys []*vector.Vector) []uint32 {
	t.combined = resize(t.combined, len(t.ids))
	clear(t.combined)
	weight := uint32(1)
	for _, v := range keys {
		switch v.Width {
		case 1:
			addDigits(t.combined, v.Codes, weight)
		case 2:
			addDigits(t.combined, rawbytes.As[uint16](v.Codes), weight)
		case 4:
			addDigits(t.combined, rawbytes.As[uint32](v.Codes), weight)
		}
		for row := range v.Nulls.All() {
			t.combined[row] += (v.LastCode() + 1 - v.Code(row)) * weight
		}
		weight *= uint32(radix(v))
	}
	return t.combined
}

func addDigits[C uint8 | uint16 | uint32](numbers []uint32, codes []C, weight uint32) {
	for row, code := range codes[:len(numbers)] {
		numbers[row] += uint32(code) * weight
	}
}
