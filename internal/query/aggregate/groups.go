package aggregate

import (
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/hashindex"
)

// groupID numbers groups from 1.
type groupID = hashindex.ID

// noGroup is the id of rows that are masked out. Loops add them to a state that nobody reads, which is cheaper than skipping them.
const noGroup = hashindex.None

// Groups numbers the distinct keys among some rows, for GROUP BY and DISTINCT. NULL equals NULL here. It is for one goroutine. Each batch
// uses the cheapest of six methods that its keys allow:
//
//   - One integer that only rises is merged with the keys so far (rising.go).
//   - One integer of a narrow range indexes an array (dense.go).
//   - Columns with few codes are looked up once for each combination (codes.go).
//   - Several columns with few values each index an array together (grid.go).
//   - Columns with more codes than that are looked up once for each combination that a batch has (repeats.go).
//   - Anything else goes through a hash index (hash.go).
//
// The list of keys is authoritative. The runs, the arrays and the hash table each catch up with it when they are next used, so consecutive batches
// may use different methods.
type Groups struct {
	// keys has the key of each group in the row of its id, and a filler for noGroup.
	keys   vector.Batch
	rising risingRuns
	dense  denseArray
	// grid is nil for a key of one column, and once it has been abandoned.
	grid    *grid
	index   hashindex.Index
	codes   codeTable
	repeats repeatFinder
	// allocated is the result of capacity. A forecast takes a part of memoryBytes, and last describes the batch that it is based on.
	allocated   int
	memoryBytes int64
	last        struct{ rows, added int }
	// lately is like last, but averaged over some batches.
	lately struct{ rows, added int }
	// expected, unless it is 0, is a bound of End that holds for some time.
	expected int

	// ids has the group of each row of the last batch, and fresh lists the rows that have started a group.
	ids   []groupID
	fresh []int32
	// These are reused from batch to batch.
	lookup  lookup
	claimed []int32
	ints    []int64
	open    vector.Mask
}

// NewGroups returns an empty set of groups for keys of the given types. With no types, all rows are one group. It spends only a small part
// of memoryBytes on arrays that merely save time.
func NewGroups(types []value.Type, memoryBytes int64) *Groups {
	t := &Groups{keys: vector.Batch{Len: 1, Columns: make([]vector.Vector, len(types))}}
	for i, keyType := range types {
		t.keys.Columns[i].Type = keyType
		t.keys.Columns[i].Append(value.Value{Type: keyType})
	}
	if len(types) > 1 {
		t.grid = newGrid(types, memoryBytes)
	}
	t.memoryBytes = memoryBytes
	t.dense.least, t.dense.greatest = math.MaxInt64, math.MinInt64
	t.dense.mostSpan = uint64(min(maxSpan, memoryBytes/bytesPerArrayKey))
	return t
}

// End returns the id that the next new group will get.
func (t *Groups) End() int { return t.keys.Len }

// Size returns an upper bound of the memory that the groups take, including unused capacity.
func (t *Groups) Size() int {
	capacity := t.capacity()
	size := 4*len(t.dense.ids) + t.grid.size() + min(t.index.Size(), 32*capacity)
	for i := range t.keys.Columns {
		size += 8*capacity + capacity/4 + cap(t.keys.Columns[i].Data)
	}
	return size
}

// Keys returns a plain vector for each column of the key, indexed by group id.
func (t *Groups) Keys() []vector.Vector { return t.keys.Columns }

// replaceKey replaces a column of integers among the keys by one of byte strings that tell the same groups apart.
func (t *Groups) replaceKey(position int, column vector.Vector) {
	t.keys.Columns[position] = column
	t.rising, t.dense.ids, t.grid, t.index, t.codes = risingRuns{}, nil, nil, hashindex.Index{}, codeTable{}
}

// Assign returns the group of each row, or 0 outside rows. There must be a key column. The result is valid until the next call.
func (t *Groups) Assign(keys []*vector.Vector, rows vector.Mask) ([]hashindex.ID, error) {
	t.ids, t.fresh = resize(t.ids, keys[0].Len), t.fresh[:0]
	before := t.End()
	t.reserveKeys(keys[0].Len)
	if !t.assignByRuns(keys, rows) && !t.assignByArray(keys, rows) && !t.assignByCodes(keys, rows) && !t.assignByGrid(keys, rows) &&
		!t.assignByRepeats(keys, rows) {
		t.assignByHash(keys, rows)
	}
	t.last.rows, t.last.added = rows.Count(), t.End()-before
	const recentRows = 1 << 14
	if t.lately.rows, t.lately.added = t.lately.rows+t.last.rows, t.lately.added+t.last.added; t.lately.rows > recentRows {
		t.lately.rows, t.lately.added = t.lately.rows/2, t.lately.added/2
	}
	return t.ids, t.checkSize()
}

// find returns the group of one row, and adds it if it is new.
func (t *Groups) find(keys []*vector.Vector, row int) groupID {
	t.noteKey(keys, row)
	t.reserve(1)
	t.fresh = t.fresh[:0]
	return t.probe(keys, row, mixRow(vector.FirstHash, keys, row))
}

// noteKey tells the array of a key that another method has assigned.
func (t *Groups) noteKey(keys []*vector.Vector, row int) {
	if len(keys) == 1 && keys[0].Type.Kind.Integral() && !keys[0].IsNull(row) {
		t.dense.include(keys[0].Int(row))
	}
}

// KeepNew narrows rows to those that are the first of their group.
func (t *Groups) KeepNew(keys []*vector.Vector, rows vector.Mask) error {
	_, err := t.Assign(keys, rows)
	clear(rows)
	for _, row := range t.fresh {
		rows.Set(int(row))
	}
	return err
}

// unresolved treats t.ids as guesses. It sets the ids outside rows to noGroup, and returns the rows that have no guess or are in doubt.
func (t *Groups) unresolved(rows, doubt vector.Mask) vector.Mask {
	t.open = append(t.open[:0], rows...)
	kernel.Keep(t.open, rawbytes.Of(t.ids), 4, uint64(noGroup), uint64(noGroup))
	kernel.Or(t.open, doubt)
	kernel.And(t.open, rows)
	t.dropOthers(rows)
	return t.open
}

// dropOthers sets the ids outside rows to noGroup.
func (t *Groups) dropOthers(rows vector.Mask) {
	for w, word := range rows {
		block := t.ids[w*64 : min(w*64+64, len(t.ids))]
		if word == 0 {
			clear(block)
			continue
		}
		for dead := ^word << (64 - len(block)) >> (64 - len(block)); dead != 0; dead &= dead - 1 {
			block[bits.TrailingZeros64(dead)] = noGroup
		}
	}
}

// claim returns the group in an element of an array. If there is none, the row starts a new group, whose key addClaimed must add.
func (t *Groups) claim(place *groupID, row int) groupID {
	if *place == noGroup {
		*place, t.claimed = groupID(t.End()+len(t.claimed)), append(t.claimed, int32(row))
	}
	return *place
}

func (t *Groups) addClaimed(keys []*vector.Vector) {
	t.addKeys(keys, t.claimed)
	t.fresh, t.claimed = append(t.fresh, t.claimed...), t.claimed[:0]
}

// addKeys adds a group for each listed row.
func (t *Groups) addKeys(keys []*vector.Vector, rows []int32) {
	for i, v := range keys {
		t.keys.Columns[i].AppendRows(v, rows)
	}
	t.keys.Len += len(rows)
}

// decode returns the values of an integral vector, valid until the next call.
func (t *Groups) decode(v *vector.Vector) []int64 {
	if !v.Packed {
		return v.Ints[:v.Len]
	}
	t.ints = resize(t.ints, v.Len)
	kernel.DecodeInts(t.ints, v.Codes, int(v.Width), v.Base)
	return t.ints
}

// checkSize refuses keys before their 32-bit offsets could overflow. An aggregation that spills in time never gets that far.
func (t *Groups) checkSize() error {
	if slices.ContainsFunc(t.keys.Columns, func(v vector.Vector) bool { return int64(len(v.Data)) > 3<<30 }) {
		return fmt.Errorf("%w: one batch of rows adds over 1 GiB of keys", errs.ErrTooLarge)
	}
	return nil
}

// resize returns a slice of n elements with undefined contents.
func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
