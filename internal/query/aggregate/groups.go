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
)

// GroupID numbers groups from 1, in the order of their first rows.
type GroupID = uint32

// NoGroup is the ID of rows that do not count. Loops add them to a state that
// nobody reads, which is cheaper than to skip them.
const NoGroup GroupID = 0

// Groups numbers the distinct keys among some rows, for GROUP BY and DISTINCT. NULL equals NULL here.
// It is for one goroutine. A key is found by the cheapest of four ways that its batch allows:
//
//   - One integer of a narrow range indexes an array (group_window.go).
//   - Columns with few codes are looked up once for each combination (group_codes.go).
//   - Several columns with few values each index an array together (group_grid.go).
//   - Anything else goes through a hash table (group_hash.go).
//
// The list of keys is authoritative. The arrays and the hash table each catch up
// with it when they are next used, so batches may take different ways.
type Groups struct {
	// keys has the key of each group at the row of its ID, and a filler for NoGroup.
	keys   vector.Batch
	window window
	// grid is nil for one column, and once it has been given up.
	grid  *grid
	index hashIndex
	// room is the result of Room. mostRoom bounds a forecast, and last is what that goes by.
	room, mostRoom int
	last           struct{ rows, added int }

	// lastByCode is the byCode of the batch before.
	lastByCode []GroupID
	// These are reused from batch to batch.
	ids, byCode     []GroupID
	spelt           []uint32
	fresh           []int32
	ints            []int64
	hashes, digests []uint64
	open            vector.Mask
}

// NewGroups returns an empty table for keys of the given types. With no types, all rows are one group.
// It spends only a small part of roomBytes on speed alone.
func NewGroups(types []value.Type, roomBytes int64) *Groups {
	t := &Groups{keys: vector.Batch{Len: 1, Columns: make([]vector.Vector, len(types))}}
	for i, keyType := range types {
		t.keys.Columns[i].Type = keyType
		t.keys.Columns[i].Append(value.Value{Type: keyType})
	}
	if len(types) > 1 {
		t.grid = newGrid(types, roomBytes)
	}
	t.mostRoom = int(min(roomBytes/roomPerGroup, math.MaxInt32))
	t.window.least, t.window.greatest = math.MaxInt64, math.MinInt64
	t.window.mostSpan = uint64(min(maxSpan, roomBytes/roomPerKey))
	return t
}

// End returns the ID that the next new group will get.
func (t *Groups) End() int { return t.keys.Len }

// Size bounds the bytes that the groups take, with the room that growth leaves.
func (t *Groups) Size() int {
	room := t.Room()
	size := 4*len(t.window.ids) + t.grid.size() + 8*min(len(t.index.slots), 4*room)
	for i := range t.keys.Columns {
		size += 8*room + room/4 + 2*len(t.keys.Columns[i].Data)
	}
	return size
}

// Keys returns a plain vector for each part of the key, indexed by ID.
func (t *Groups) Keys() []vector.Vector { return t.keys.Columns }

// Assign returns the group of each row, or None for one that is not in rows.
// There is at least one key. The result is valid until the next call.
func (t *Groups) Assign(keys []*vector.Vector, rows vector.Mask) ([]GroupID, error) {
	t.ids = resize(t.ids, keys[0].Len)
	before := t.End()
	for i := range keys {
		t.keys.Columns[i].ReserveExactly(t.Room() - before)
	}
	if !t.assignByWindow(keys, rows) && !t.assignByCodes(keys, rows) && !t.assignByGrid(keys, rows) {
		t.assignByHash(keys, rows)
	}
	t.last.rows, t.last.added = rows.Count(), t.End()-before
	return t.ids, t.checkSize()
}

// Find returns the group of one row.
func (t *Groups) Find(keys []*vector.Vector, row int) GroupID {
	if len(keys) == 1 && keys[0].Type.Kind.Integral() && !keys[0].IsNull(row) {
		t.window.include(keys[0].Int(row))
	}
	t.reserve(1)
	return t.probe(keys, row, hashRow(keys, row))
}

// KeepNew narrows rows to those that are the first of their group.
func (t *Groups) KeepNew(keys []*vector.Vector, rows vector.Mask) error {
	next := GroupID(t.End())
	ids, err := t.Assign(keys, rows)
	if clear(rows); int(next) == t.End() {
		return err
	}
	for row, id := range ids {
		if id == next {
			rows.Set(row)
			next++
		}
	}
	return err
}

// unsettled takes ids as guesses. It sets those outside rows to None, and
// returns the rows that have no guess or are in doubt.
func (t *Groups) unsettled(rows, doubt vector.Mask) vector.Mask {
	t.open = append(t.open[:0], rows...)
	kernel.Keep(t.open, rawbytes.Of(t.ids), 4, uint64(NoGroup), uint64(NoGroup))
	kernel.Or(t.open, doubt)
	kernel.And(t.open, rows)
	t.dropOthers(rows)
	return t.open
}

// dropOthers sets the ids outside rows to None.
func (t *Groups) dropOthers(rows vector.Mask) {
	for w, word := range rows {
		block := t.ids[w*64 : min(w*64+64, len(t.ids))]
		for dead := ^word << (64 - len(block)) >> (64 - len(block)); dead != 0; dead &= dead - 1 {
			block[bits.TrailingZeros64(dead)] = NoGroup
		}
	}
}

func (t *Groups) add(keys []*vector.Vector, row int) GroupID {
	for i, key := range keys {
		t.keys.Columns[i].Append(key.Value(row))
	}
	t.keys.Len++
	return GroupID(t.keys.Len - 1)
}

// claim returns the group in a place of an array. If there is none, the row starts one, which addFresh must add.
func (t *Groups) claim(place *GroupID, row int) GroupID {
	if *place == NoGroup {
		*place, t.fresh = GroupID(t.End()+len(t.fresh)), append(t.fresh, int32(row))
	}
	return *place
}

func (t *Groups) addFresh(keys []*vector.Vector) {
	for i, v := range keys {
		t.keys.Columns[i].AppendRows(v, t.fresh)
	}
	t.keys.Len += len(t.fresh)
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

// checkSize refuses keys before their 32-bit offsets could wrap. A table that spills in time never gets there.
func (t *Groups) checkSize() error {
	if slices.ContainsFunc(t.keys.Columns, func(v vector.Vector) bool { return int64(len(v.Data)) > 3<<30 }) {
		return fmt.Errorf("%w: one batch of rows adds over 1 GiB of keys", errs.ErrTooLarge)
	}
	return nil
}

// resize returns a slice of n elements whose content means nothing.
func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
