package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// track records that a row of the table has found a match, and reports whether it had one before.
func (t *hashTable) track(row int32) (again bool) {
	if again = t.tracked(row) || t.matched[row/32].Or(1<<(row%32))&(1<<(row%32)) != 0; !again && t.len <= mostCountedRows {
		t.matchedRows.Add(1)
	}
	return again
}

// mostCountedRows bounds the tables whose matched rows are counted, since all workers write that count.
const mostCountedRows = 1 << 16

// decided reports whether no further probing row can change the result of a join that only asks which rows of the table have a match.
func (t *hashTable) decided() bool {
	return t.join.BuildLeft && !t.join.Kind.Pairs() && int(t.matchedRows.Load()) == len(t.keyed)
}

func (t *hashTable) tracked(row int32) bool { return t.matched[row/32].Load()&(1<<(row%32)) != 0 }

// remainder returns the rows of the join that come from the table once the probing has ended, and then releases the table. They are
// those without a match, or for a semi join those with one, or for a mark join all.
func (t *hashTable) remainder() batches {
	j, next := t.join, int32(0)
	if !j.Kind.Pairs() && j.residual == nil {
		t.trackEqualKeys()
	}
	return func() (*vector.Batch, error) {
		var rows []int32
		for most := t.rowsAtOnce(0); int(next) < t.len && len(rows) < most; next++ {
			if j.Kind == plan.Mark || t.tracked(next) == (j.Kind == plan.Semi) {
				rows = append(rows, next)
			}
		}
		if rows == nil {
			t.release()
			return nil, nil
		}
		b := &vector.Batch{Len: len(rows), Columns: make([]vector.Vector, max(len(j.results), 1))}
		b.Columns[0] = vector.Repeat(filler.Type, value.OfBool(true), b.Len)
		for i, id := range j.results {
			switch position, built := slices.BinarySearch(j.columns, id); {
			case built:
				b.Columns[i] = detach(&t.rows.Columns[position], rows)
			case j.Kind == plan.Mark:
				b.Columns[i] = vector.WithCapacity(filler.Type, b.Len)
				for _, row := range rows {
					b.Columns[i].Append(value.OfBool(t.tracked(row)))
				}
			default:
				b.Columns[i] = vector.AllNull(j.plan.Type(id), b.Len)
			}
		}
		return b, nil
	}
}

// trackEqualKeys tracks each row that has the keys of an earlier row that is tracked. A probing row stops at its first match if the keys
// alone decide, so that many equal keys on both sides don't take quadratic time.
func (t *hashTable) trackEqualKeys() {
	var firsts []int32
	for i := range len(t.starts) - 1 {
		firsts = firsts[:0]
		for _, row := range t.members[t.starts[i]:t.starts[i+1]] {
			same := func(first int32) bool {
				return !slices.ContainsFunc(t.keys, func(v *vector.Vector) bool { return !vector.Same(v, int(first), v, int(row)) })
			}
			if slices.ContainsFunc(firsts, same) {
				t.track(row)
			} else if t.tracked(row) {
				firsts = append(firsts, row)
			}
		}
	}
}
