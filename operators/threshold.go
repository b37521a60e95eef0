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
)

// maxShortlist is the largest top-N for which a batch is searched for its own best rows before any is copied.
const maxShortlist = 512

// threshold is the value that the first sort key of a row must beat to enter a top-N. The workers share it: once any of them holds N rows,
// none needs a worse row.
type threshold struct {
	output *output
	key    sortKey
	// current is nil until some worker holds N rows.
	current atomic.Pointer[cutoff]
}

// cutoff is the set of values that sort before last, or tie with it if a tie can win.
type cutoff struct {
	last   value.Value
	values valueset.Set
	nulls  bool
	// compact is the cutoff for the unscaled numbers of wide decimals, if it has one. See [expr.Compact].
	compact *cutoff
}

func newThreshold(o *output) *threshold { return &threshold{output: o, key: o.order[0]} }

func (t *threshold) cutoffAt(last value.Value, ties bool) *cutoff {
	b := &cutoff{last: last, nulls: t.key.NullsFirst}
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

// tighten records that some worker holds N rows, the worst of which has the value last.
func (t *threshold) tighten(last value.Value) {
	// A tie can win only by a second sort key.
	proposed := t.cutoffAt(last.Clone(), len(t.output.order) > 1)
	if last.IsNull() {
		proposed.compact = proposed
	} else if last.Kind == value.WideDecimal {
		if n, fits := kernel.FromSortable(last.Data).Int64(); fits {
			proposed.compact = t.cutoffAt(value.OfInt(n), len(t.output.order) > 1)
		}
	}
	for {
		current := t.current.Load()
		if current != nil && compareBy(t.key, last, current.last) >= 0 || t.current.CompareAndSwap(current, proposed) {
			return
		}
	}
}

// mayMatch reports whether a row can be among the first N, given the statistics of the first sort key.
func (t *threshold) mayMatch(s vector.Stats) bool {
	b := t.current.Load()
	return b == nil || b.nulls && s.HasNull || !s.Min.IsNull() && b.values.Meets(s.Min, s.Max)
}

// narrow drops the rows of a frame that cannot be among the first N.
func (t *threshold) narrow(f *expr.Frame) error {
	e, b := t.output.exprs[t.key.Output], t.current.Load()
	form := e
	if b == nil || b.compact != nil {
		form = expr.Compact(e)
	}
	v, err := f.Eval(form)
	if err != nil {
		return err
	}
	if b != nil {
		if e.Type.Kind == value.WideDecimal && v.Type.Kind != value.WideDecimal {
			b = b.compact
		}
		b.keep(f, v)
	}
	if wanted := t.output.wanted(); wanted <= maxShortlist && !t.output.distinct && !v.Type.Kind.Variable() {
		if rows := f.Without(f.Rows, v.Nulls); int64(rows.Count()) > 4*wanted {
			t.cutoffAt(v.Value(nthBest(f.Ranks(v), rows, int(wanted), t.key.Descending)), true).keep(f, v)
		}
	}
	return nil
}

func (b *cutoff) keep(f *expr.Frame, v *vector.Vector) {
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
	// Visit the last block first. Otherwise, in rows that keep improving, every row would displace one of the best.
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
