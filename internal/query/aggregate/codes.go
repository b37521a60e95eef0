package aggregate

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// rowsPerLookup is how many rows a grid assigns in the time of one search for a key.
	rowsPerLookup = 16
	// A table of up to mostCombinations pays off if the codes keep their meaning from batch to batch.
	mostCombinations = 1 << 14
	// New codes are first looked up for 1/headShare of the rows, which leaves only the rare ones.
	headShare = 8
	// mostCarried bounds a dictionary that is compared with the last one entry by entry.
	mostCarried = 1024
	// A dictionary of more than mostComparedBytes is taken to differ from the last.
	mostComparedBytes = 64 << 10
)

// combinations returns how many different keys the codes of some vectors can form, NULL included. It reports false if a vector is not
// packed, or if there are more than limit.
func combinations(keys []*vector.Vector, limit int) (int, bool) {
	count := 1
	for _, v := range keys {
		if !v.Packed || radix(v) > limit/count {
			return 0, false
		}
		count *= radix(v)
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

// codeTable has the group for each combination of the codes of the last batch, as far as rows have had it.
type codeTable struct {
	groups  []groupID
	codings []coding
	// These are reused from batch to batch.
	combined []uint32
	firsts   []int32
	earlier  []groupID
}

// coding is what the codes of a packed vector stand for.
type coding struct {
	codeRange
	offsets []uint32
	data    []byte
}

type codeRange struct {
	base     int64
	exponent uint8
	lastCode uint32
	hasNulls bool
}

// pending marks a combination whose group is about to be looked up.
const pending = ^noGroup

func (t *Groups) assignByCodes(keys []*vector.Vector, rows vector.Mask) bool {
	c, limit := &t.codes, 2*len(t.ids)
	if t.grid != nil {
		limit = len(t.ids) / rowsPerLookup
	}
	count, ok := combinations(keys, max(limit, mostCombinations))
	if !ok || !c.adopt(keys) && count > limit {
		return false
	}
	var head vector.Mask
	if len(c.groups) == 0 {
		c.groups = resize(c.groups, count)
		if clear(c.groups); !t.carryOver(keys) {
			clear(c.groups)
			head = rows[:len(rows)/headShare]
		}
	}
	if v := keys[0]; len(keys) == 1 && v.Width == 1 && v.Nulls == nil {
		lookUp(t, v.Codes, keys, rows, head)
	} else {
		lookUp(t, c.combine(keys), keys, rows, head)
	}
	return true
}

// adopt reports whether the codes of some keys mean what those of the last batch did. If not, it forgets their groups.
func (c *codeTable) adopt(keys []*vector.Vector) (same bool) {
	if same = len(c.codings) == len(keys); !same {
		c.codings = make([]coding, len(keys))
	}
	for i, v := range keys {
		last, own := &c.codings[i], codeRange{v.Base, v.Exponent, v.LastCode(), v.Nulls != nil}
		if last.codeRange == own && slices.Equal(last.offsets, v.Offsets) && bytes.Equal(last.data, v.Data) {
			continue
		}
		if same, *last = false, (coding{own, last.offsets[:0], last.data[:0]}); len(v.Data)+len(v.Offsets) <= mostComparedBytes {
			last.offsets, last.data = append(last.offsets, v.Offsets...), append(last.data, v.Data...)
		}
	}
	if !same {
		c.groups, c.earlier = c.earlier[:0], c.groups
	}
	return same
}

// carryOver fills in the groups of the strings that the last dictionary had too, and reports whether those are most. Both are sorted and
// often similar, so merging them is cheaper than a search for each string that rows have.
func (t *Groups) carryOver(keys []*vector.Vector) bool {
	v, known, c := keys[0], &t.keys.Columns[0], &t.codes
	if len(keys) > 1 || !v.Type.Kind.Variable() || len(c.groups) > mostCarried || len(c.earlier) > mostCarried {
		return false
	}
	code, end, carried := 0, int(v.LastCode())+1, 0
	for _, id := range c.earlier {
		for order := -1; id != noGroup && !known.IsNull(int(id)) && order < 0 && code < end; {
			if order = bytes.Compare(v.Entry(code), known.Entry(int(id))); order == 0 {
				c.groups[code], carried = id, carried+1
			}
			code += int(kernel.Bit(order <= 0))
		}
	}
	return 2*carried > end
}

// lookUp assigns the rows by their combined codes. It searches for the group of each code only at its first row, and starts with
// those in head, which is a prefix of rows.
func lookUp[N uint8 | uint32](t *Groups, numbers []N, keys []*vector.Vector, rows, head vector.Mask) {
	byCode, ids := t.codes.groups, t.ids
	if kernel.Any(head) {
		learnCodes(t, numbers, keys, head)
	}
	for row, n := range numbers[:len(ids)] {
		ids[row] = byCode[n]
	}
	open := t.unresolved(rows, nil)
	if !kernel.Any(open) {
		return
	}
	learnCodes(t, numbers, keys, open)
	for row := range open.All() {
		ids[row] = byCode[numbers[row]]
	}
}

// learnCodes finds the groups for the codes of some rows, none of which has one yet.
func learnCodes[N uint8 | uint32](t *Groups, numbers []N, keys []*vector.Vector, rows vector.Mask) {
	byCode, ids := t.codes.groups, t.ids
	firsts, count := resize(t.codes.firsts, len(ids)+1), uint64(0)
	for row := range rows.All() {
		firsts[count] = int32(row)
		count += kernel.Bit(byCode[numbers[row]] == noGroup)
		byCode[numbers[row]] = pending
	}
	t.codes.firsts = firsts[:count]
	t.assignListed(keys, t.codes.firsts)
	for _, row := range t.codes.firsts {
		byCode[numbers[row]] = ids[row]
		t.noteKey(keys, int(row))
	}
}

// combine returns a number for each row, whose mixed-radix digits are the codes of its key columns.
func (c *codeTable) combine(keys []*vector.Vector) []uint32 {
	c.combined = resize(c.combined, keys[0].Len)
	clear(c.combined)
	weight := uint32(1)
	for _, v := range keys {
		switch v.Width {
		case 1:
			addDigits(c.combined, v.Codes, weight)
		case 2:
			addDigits(c.combined, rawbytes.As[uint16](v.Codes), weight)
		case 4:
			addDigits(c.combined, rawbytes.As[uint32](v.Codes), weight)
		}
		for row := range v.Nulls.All() {
			c.combined[row] += (v.LastCode() + 1 - v.Code(row)) * weight
		}
		weight *= uint32(radix(v))
	}
	return c.combined
}

func addDigits[C uint8 | uint16 | uint32](numbers []uint32, codes []C, weight uint32) {
	for row, code := range codes[:len(numbers)] {
		numbers[row] += uint32(code) * weight
	}
}
