package aggregate

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/column"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// randomKey returns a column of so many different values, so far apart, which is packed as a leaf's is or else plain.
func randomKey(t *testing.T, random *rand.Rand, of value.Type, rows, values int, step int64) *vector.Vector {
	v, nulls := vector.Vector{Type: of}, random.IntN(3) == 0
	for range rows {
		switch n := step * int64(random.IntN(values)-values/3); {
		case nulls && random.IntN(10) == 0:
			v.Append(value.Value{})
		case of.Kind == value.String:
			v.Append(value.OfString(fmt.Sprint(n)))
		case of.Kind == value.Float64:
			v.Append(value.OfFloat(float64(n) / 100))
		default:
			v.Append(value.OfInt(n))
		}
	}
	if random.IntN(4) == 0 {
		return &v
	}
	chunk, _ := new(column.Encoder).Append(make([]byte, 0, 64), &v, 0, rows)
	packed, err := column.Decode(of, rows, chunk)
	check.OK(t, err)
	return &packed
}

// Batches of all sizes and spreads take every way to their groups, by turns, and a map must agree.
func TestEveryWayGivesTheSameGroups(t *testing.T) {
	kinds := []value.Kind{value.Int64, value.Int64, value.String, value.Float64}
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		types := make([]value.Type, 1+random.IntN(3))
		for i := range types {
			types[i].Kind = kinds[random.IntN(len(kinds))]
		}
		table, want := NewGroups(types, 1<<(16+random.IntN(13))), map[string]groupID{}
		spread, step := 2+random.IntN(15), int64(1)<<(random.IntN(2)*35)
		for range 10 {
			count, keys := 1+random.IntN(3000), make([]*vector.Vector, len(types))
			for i, of := range types {
				keys[i] = randomKey(t, random, of, count, 1<<random.IntN(spread), step)
			}
			rows, density := vector.NewMask(count), 1+random.IntN(3)
			for row := range count {
				if random.IntN(3) < density {
					rows.Set(row)
				}
			}
			ids := make([]groupID, count)
			if random.IntN(5) == 0 {
				for row := range rows.All() {
					ids[row] = table.find(keys, row)
				}
			} else {
				var err error
				ids, err = table.Assign(keys, rows)
				check.OK(t, err)
			}
			for row, id := range ids {
				text := ""
				if rows.Has(row) {
					if text = keyText(keys, row); want[text] == noGroup {
						want[text] = max(id, 1)
					}
				}
				if id != want[text] || id != noGroup && keyText(table.keys.Vectors(), int(id)) != text {
					t.Fatalf("seed %d: the key %q is in group %d, want %d", seed, text, id, want[text])
				}
			}
			check.Equal(t, table.End(), len(want)+1)
			if table.capacity() < table.End() {
				t.Fatalf("seed %d: capacity for %d of %d groups", seed, table.capacity(), table.End())
			}
		}
	}
}

func keyText(keys []*vector.Vector, row int) (text string) {
	for _, v := range keys {
		text += v.Value(row).String() + ","
	}
	return text
}

// Passes over rising keys overlap in all ways, until some seeds break the order, and a map must agree.
func TestRisingKeysNeedNoIndex(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		table, want := NewGroups([]value.Type{intType}, 1<<(16+seed)), map[int64]groupID{}
		key, indexed := int64(0), 0
		for batch := range 60 {
			if batch == 20 {
				indexed = table.index.Len() + table.dense.entered
			}
			if batch > 20 && random.IntN(6) == 0 {
				key = random.Int64N(60_000) - 5000
			}
			v, rows, step := &vector.Vector{Type: intType}, vector.NewMask(1500), 2+random.Int64N(6)
			for row := range 1500 {
				key += random.Int64N(step)
				if v.Append(value.OfInt(key)); random.IntN(8) > 0 && batch != 30 {
					rows.Set(row)
				}
			}
			if batch == 50 {
				check.Equal(t, table.index.Len()+table.dense.entered, indexed)
				v.Ints[700] -= int64(seed % 2 * 1000)
			}
			ids, err := table.Assign([]*vector.Vector{v}, rows)
			check.OK(t, err)
			for row, x := range v.Ints {
				if rows.Has(row) && want[x] == noGroup {
					want[x] = max(ids[row], 1)
				}
				if id := ids[row]; id != want[x]*groupID(kernel.Bit(rows.Has(row))) || id != noGroup && table.Keys()[0].Ints[id] != x {
					t.Fatalf("seed %d, batch %d: the key %d is in group %d, want %d", seed, batch, x, id, want[x])
				}
			}
		}
	}
}
