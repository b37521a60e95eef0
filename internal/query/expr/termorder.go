package expr

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// leastTimedRows is the length of a batch from which the clock costs little beside a term.
	leastTimedRows = 256
	// timingPeriod is the number of batches of which one is timed.
	timingPeriod = 8
)

// termOrder runs the terms of an AND or an OR by what they have cost for each row that they have decided. Terms that can fail keep their
// places at the end, so the order changes no error.
type termOrder struct {
	terms   []timedTerm
	batches int
}

type timedTerm struct {
	*Expr
	// These are sums in which older batches count less.
	nanoseconds, decided float64
}

// rank leaves a term that no row has reached at the end.
func (t timedTerm) rank() float64 {
	if t.nanoseconds == 0 {
		return math.Inf(1)
	}
	return t.nanoseconds / (t.decided + 1)
}

// eachTerm calls decide for the terms of a junction, until no row is open. decide removes from open the rows that its term decides.
func (f *Frame) eachTerm(e *Expr, open vector.Mask, decide func(term *Expr)) {
	if f.Len < leastTimedRows || f.sources != nil || e.args[1].mayFail || e.volatile {
		for _, term := range e.args {
			decide(term)
		}
		return
	}
	o := f.termOrder(e)
	// The first batch also pays for fresh memory.
	timed := o.batches%timingPeriod == 1
	o.batches++
	for i, left := 0, open.Count(); i < len(o.terms) && left > 0; i++ {
		term, before := &o.terms[i], left
		if !timed {
			decide(term.Expr)
			left = open.Count()
			continue
		}
		start := time.Now()
		decide(term.Expr)
		left = open.Count()
		term.nanoseconds, term.decided = 0.75*term.nanoseconds+float64(time.Since(start)), 0.75*term.decided+float64(before-left)
	}
	if timed {
		safe := o.terms
		if i := slices.IndexFunc(safe, func(t timedTerm) bool { return t.mayFail }); i >= 0 {
			safe = safe[:i]
		}
		slices.SortStableFunc(safe, func(a, b timedTerm) int { return cmp.Compare(a.rank(), b.rank()) })
	}
}

func (f *Frame) termOrder(e *Expr) *termOrder {
	o := f.termOrders[e]
	if o == nil {
		o = &termOrder{terms: make([]timedTerm, len(e.args))}
		for i, term := range e.args {
			o.terms[i].Expr = term
		}
		if f.termOrders == nil {
			f.termOrders = map[*Expr]*termOrder{}
		}
		f.termOrders[e] = o
	}
	return o
}
