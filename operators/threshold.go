package operators

import (
	"slices"
	"sort"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// maxShortlist is the largest top-N for which a batch is searched for its own best rows before any is copied.
const maxShortlist = 512

// threshold is what the first sort key of a row has to beat to enter a top-N.
// Workers share it: once any of them holds N rows, a worse row is of use to none.
type threshold struct {
	query *plan.Plan
	key   plan.SortKey
	// current is nil until some worker holds N rows.
	current atomic.Pointer[bar]
}

// bar is the values that sort before last, or tie with it if ties can win.
type bar struct {
	last   value.Value
	values valueset.Set
	nulls  bool
}

func newThreshold(q *plan.Plan) *threshold { return &threshold{query: q, key: q.Order[0]} }

func (t *threshold) barAt(last value.Value, ties bool) *bar {
	b := &bar{last: last, nulls: t.key.NullsFirst}
	switch {
	case last.IsNull():
		if b.nulls = ties; !t.key.NullsFirst {
			b.values = valueset.Intersection()
		}
		return b
	case t.key.Descending != ties:
		b.values = valueset.Above(last)
	default:
		b.values = valueset.Below(last)
	}
	if ties {
		b.values = b.values.Complement()
	}
	return b
}

// tighten notes that some worker holds N rows that end at last.
func (t *threshold) tighten(last value.Value) {
	// Only a further sort key can make a tie matter.
	proposed := t.barAt(last.Clone(), len(t.query.Order) > 1)
	for {
		current := t.current.Load()
		if current != nil && compareBy(t.key, last, current.last) >= 0 || t.current.CompareAndSwap(current, proposed) {
			return
		}
	}
}

func (t *threshold) mayMatch(stats []vector.Stats) bool {
	b := t.current.Load()
	position, isColumn := t.query.Outputs[t.key.Output].Position()
	if b == nil || !isColumn {
		return true
	}
	s := &stats[position]
	return b.nulls && s.HasNull || !s.Min.IsNull() && b.values.Meets(s.Min, s.Max)
}

// narrow drops the rows of a frame that can't be among the first.
func (t *threshold) narrow(f *expr.Frame) error {
	v, err := f.Eval(t.query.Outputs[t.key.Output])
	if err != nil {
		return err
	}
	if b := t.current.Load(); b != nil {
		b.keep(f, v)
	}
	if wanted := t.query.Wanted(); wanted <= maxShortlist && !t.query.Distinct && !v.Type.Kind.Variable() {
		if rows := f.Without(f.Rows, v.Nulls); int64(rows.Count()) > 4*wanted {
			t.barAt(v.Value(nthBest(f.Ranks(v), rows, int(wanted), t.key.Descending)), true).keep(f, v)
		}
	}
	return nil
}

func (b *bar) keep(f *expr.Frame, v *vector.Vector) {
	var nulls vector.Mask
	if b.nulls && v.Nulls != nil {
		nulls = f.Mask(f.Rows)
		kernel.And(nulls, v.Nulls)
	}
	b.values.Keep(v, f.Rows)
	kernel.Or(f.Rows, nulls)
}

// nthBest returns the row that comes n-th in order of rank. There are more than n rows.
func nthBest(ranks []int64, rows vector.Mask, n int, descending bool) int {
	flip, best := -int64(kernel.Bit(descending)), make([]int, 0, n+1)
	var worst int64
	// The last block goes first, so that rows that only ever improve are no worse a case than others.
	split := max(len(rows)-1-n/64, 0)
	for part, words := range []vector.Mask{rows[split:], rows[:split]} {
		for row := range words.All() {
			row += 64 * split * (1 - part)
			if rank := ranks[row] ^ flip; len(best) < n || rank < worst {
				at := sort.Search(len(best), func(i int) bool { return ranks[best[i]]^flip > rank })
				best = slices.Insert(best, at, row)
				best = best[:min(len(best), n)]
				worst = ranks[best[len(best)-1]] ^ flip
			}
		}
	}
	return best[n-1]
}
