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

// threshold is the row that a row must beat to enter a top-N. The workers share it: once any of them holds N rows, none needs a worse row.
type threshold struct {
	output *output
	// current has a cutoff for each of the first sort keys. It is nil until some worker holds N rows.
	current atomic.Pointer[[]cutoff]
}

// mostCutoffs bounds the sort keys that a threshold has.
const mostCutoffs = 4

// cutoff divides the values of a sort key at one of them.
type cutoff struct {
	last value.Value
	// before has those that sort before last, and through has last too.
	before, through keyValues
	// compact is the cutoff for the unscaled numbers of wide decimals, if it has one. See [expr.Compact].
	compact *cutoff
}

// keyValues is a set that may have NULL.
type keyValues struct {
	values valueset.Set
	nulls  bool
}

func newThreshold(o *output) *threshold { return &threshold{output: o} }

func cutoffAt(k sortKey, last value.Value) cutoff {
	c := cutoff{last: last, before: keyValues{nulls: k.NullsFirst}, through: keyValues{nulls: k.NullsFirst}}
	switch {
	case last.IsNull():
		if c.before.nulls, c.through.nulls = false, true; !k.NullsFirst {
			c.before.values, c.through.values = valueset.Intersection(), valueset.Intersection()
		}
		c.compact = new(c)
	case k.Descending:
		c.before.values, c.through.values = valueset.Above(last), valueset.Below(last).Complement()
	default:
		c.before.values, c.through.values = valueset.Below(last), valueset.Above(last).Complement()
	}
	if last.Kind == value.WideDecimal {
		if n, fits := kernel.FromSortable(last.Data).Int64(); fits {
			c.compact = new(cutoffAt(k, value.OfInt(n)))
		}
	}
	return c
}

// tighten records that some worker holds N rows, the worst of which is a row of b.
func (t *threshold) tighten(b *vector.Batch, row int) {
	keys := t.output.order[:min(len(t.output.order), mostCutoffs)]
	proposed := make([]cutoff, len(keys))
	for i, k := range keys {
		proposed[i] = cutoffAt(k, b.Columns[k.Output].Value(row).Clone())
	}
	for {
		current, order := t.current.Load(), 0
		for i := 0; current != nil && i < len(keys) && order == 0; i++ {
			order = compareBy(keys[i], proposed[i].last, (*current)[i].last)
		}
		if current != nil && order >= 0 || t.current.CompareAndSwap(current, &proposed) {
			return
		}
	}
}

// winners returns the values of the sort key at a position with which a row that ties before it may still enter.
func (t *threshold) winners(c *cutoff, position int) *keyValues {
	if position == len(t.output.order)-1 {
		return &c.before
	}
	return &c.through
}

// mayMatch reports whether a row can be among the first N, given the statistics of the first sort key.
func (t *threshold) mayMatch(s vector.Stats) bool {
	current := t.current.Load()
	if current == nil {
		return true
	}
	w := t.winners(&(*current)[0], 0)
	return w.nulls && s.HasNull || !s.Min.IsNull() && w.values.Meets(s.Min, s.Max)
}

// mayEnter reports whether a row of a morsel can be among the first N, given the position of the first sort key. It looks at that column
// only if others would have to be read from the disk.
func (t *threshold) mayEnter(m vector.Morsel, position int, columns []int) bool {
	current := t.current.Load()
	if current == nil || len(columns) == 1 {
		return true
	}
	b := m.Peek([]int{position}, columns)
	if b == nil {
		return true
	}
	v, w, rows := &b.Columns[position], t.winners(&(*current)[0], 0), vector.NewMask(b.Len)
	rows.SetRange(0, b.Len)
	w.values.Keep(v, rows)
	return kernel.Any(rows) || w.nulls && kernel.Any(v.Nulls)
}

// narrow drops the rows of a frame that cannot be among the first N.
func (t *threshold) narrow(f *expr.Frame) error {
	if current := t.current.Load(); current != nil {
		if err := t.cutOff(f, *current); err != nil {
			return err
		}
	}
	first, wanted := t.output.order[0], t.output.wanted()
	if wanted > maxShortlist || t.output.distinct || int64(f.Rows.Count()) <= 4*wanted {
		return nil
	}
	v, err := f.Eval(expr.Compact(t.output.exprs[first.Output]))
	if err != nil || v.Type.Kind.Variable() {
		return err
	}
	if rows := f.Without(f.Rows, v.Nulls); int64(rows.Count()) > 4*wanted {
		c := cutoffAt(first, v.Value(nthBest(f.Ranks(v), rows, int(wanted), first.Descending)))
		c.through.keep(f, v, f.Rows)
	}
	return nil
}

// cutOff drops the rows that sort after the threshold. It looks at a later sort key only while many rows tie.
func (t *threshold) cutOff(f *expr.Frame, cutoffs []cutoff) error {
	const fewTies = 4
	tied := f.Mask(f.Rows)
	for i := range cutoffs {
		c, e := &cutoffs[i], t.output.exprs[t.output.order[i].Output]
		form := e
		if c.compact != nil {
			form = expr.Compact(e)
		}
		v, err := f.Eval(form)
		if err != nil {
			return err
		}
		if e.Type.Kind == value.WideDecimal && v.Type.Kind != value.WideDecimal {
			c = c.compact
		}
		kernel.AndNot(f.Rows, tied)
		t.winners(c, i).keep(f, v, tied)
		if kernel.Or(f.Rows, tied); i == len(cutoffs)-1 || tied.Count() <= fewTies {
			break
		}
		ahead := f.Mask(tied)
		c.before.keep(f, v, ahead)
		if kernel.AndNot(tied, ahead); tied.Count() <= fewTies {
			break
		}
	}
	return nil
}

// keep narrows rows to those in which v has one of the values.
func (s *keyValues) keep(f *expr.Frame, v *vector.Vector, rows vector.Mask) {
	var nulls vector.Mask
	if s.nulls && v.Nulls != nil {
		nulls = f.Mask(rows)
		kernel.And(nulls, v.Nulls)
	}
	s.values.Keep(v, rows)
	kernel.Or(rows, nulls)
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
