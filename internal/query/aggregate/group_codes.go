package aggregate

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// rowsPerLookup is how many rows a grid assigns in the time of one search for a key.
const rowsPerLookup = 32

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

func (t *Groups) assignByCodes(keys []*vector.Vector, rows vector.Mask) bool {
	limit := 2 * len(t.ids)
	if t.grid != nil {
		limit = len(t.ids) / rowsPerLookup
	}
	count, ok := Combinations(keys, limit)
	if !ok {
		return false
	}
	t.byCode, t.lastByCode = resize(t.lastByCode, count), t.byCode
	if clear(t.byCode); len(keys) == 1 && keys[0].Type.Kind.Variable() {
		t.recall(keys[0])
	}
	if v := keys[0]; len(keys) == 1 && v.Width == 1 && v.Nulls == nil {
		lookUp(t, v.Codes, keys, rows)
	} else {
		lookUp(t, t.spell(keys), keys, rows)
	}
	t.dropOthers(rows)
	return true
}

// recall fills in the groups of the texts that the last dictionary had too. Both are sorted
// and most often much alike, so a walk through the two costs less than a hash of each text.
func (t *Groups) recall(v *vector.Vector) {
	known, code, end := &t.keys.Columns[0], 0, min(int(v.LastCode())+1, len(v.Offsets)-1)
	for _, id := range t.lastByCode {
		if id == NoGroup || known.IsNull(int(id)) {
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

// lookUp finds the group of each number at its first row.
func lookUp[N uint8 | uint32](t *Groups, numbers []N, keys []*vector.Vector, rows vector.Mask) {
	byCode, ids := t.byCode, t.ids
	for row, n := range numbers[:len(ids)] {
		if byCode[n] == NoGroup && rows.Has(row) {
			byCode[n] = t.Find(keys, row)
		}
		ids[row] = byCode[n]
	}
}

// spell returns a number for each row, whose digits are the codes of its key.
func (t *Groups) spell(keys []*vector.Vector) []uint32 {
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
	return t.spelt
}

func addDigits[C uint8 | uint16 | uint32](numbers []uint32, codes []C, weight uint32) {
	for row, code := range codes[:len(numbers)] {
		numbers[row] += uint32(code) * weight
	}
}
