package expr

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// almanacDays is some eleven years.
	almanacDays = 1 << 12
	// Fewer rows than almanacRows do not pay for an almanac.
	almanacRows = 256
	// A frame that has fullAlmanacs, of 64 KiB each, gives any further one only shortAlmanacDays.
	fullAlmanacs     = 64
	shortAlmanacDays = 1 << 7
)

// daily is a unary of a date or a timestamp that gives one result all day, so the calendar is asked once for each day.
type daily unary

// almanac holds a daily's results so far, each in the place that the low bits of its day choose.
type almanac []struct{ day, result int64 }

func (f *Frame) almanac(e *Expr) almanac {
	a := f.almanacs[e]
	if a == nil {
		if len(f.almanacs) < fullAlmanacs {
			a = make(almanac, almanacDays)
		} else {
			a = make(almanac, shortAlmanacDays)
		}
		// An empty place seems to hold day 0, which only the first is asked for.
		a[0].day = math.MinInt64
		if f.almanacs == nil {
			f.almanacs = map[*Expr]almanac{}
		}
		f.almanacs[e] = a
	}
	return a
}

func (op daily) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	if f.Len < almanacRows {
		return unary(op).eval(f, e, rows)
	}
	v := f.Plain(f.eval(e.args[0], rows))
	result, known, isDate := f.numbers(e.Type, v.Nulls), f.almanac(e), v.Type.Kind == value.Date
	src, dst := v.Ints, result.Ints
	clear(dst)
	for i := range f.Without(rows, v.Nulls).All() {
		day := src[i]
		if !isDate {
			day = floorDivide(day, value.MicrosPerDay)
		}
		entry := &known[day&int64(len(known)-1)]
		if entry.day != day {
			x, fits := op(src[i])
			if !fits {
				f.failToFit(e, v.Value(i))
				break
			}
			entry.day, entry.result = day, x
		}
		dst[i] = entry.result
	}
	return result
}
