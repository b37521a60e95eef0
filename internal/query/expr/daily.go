package expr

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// cachedDays is about eleven years.
	cachedDays = 1 << 12
	// dayCacheRows is the least number of rows for which a cache pays off.
	dayCacheRows = 256
	// Once a frame has fullDayCaches, of 64 KiB each, any further cache holds only fewCachedDays.
	fullDayCaches = 64
	fewCachedDays = 1 << 7
)

// daily is a unary function of a date or a timestamp whose result is the same all day, so that it is computed once for each day.
type daily unary

// dayCache is a direct-mapped cache of a daily's results, indexed by the low bits of the day.
type dayCache []struct{ day, result int64 }

func (f *Frame) dayCache(e *Expr) dayCache {
	a := f.dayCaches[e]
	if a == nil {
		if len(f.dayCaches) < fullDayCaches {
			a = make(dayCache, cachedDays)
		} else {
			a = make(dayCache, fewCachedDays)
		}
		// An empty entry looks like day 0, but only the first entry is ever asked for that day.
		a[0].day = math.MinInt64
		if f.dayCaches == nil {
			f.dayCaches = map[*Expr]dayCache{}
		}
		f.dayCaches[e] = a
	}
	return a
}

func (op daily) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	if f.Len < dayCacheRows {
		return unary(op).eval(f, e, rows)
	}
	v := f.Plain(f.eval(e.args[0], rows))
	result, known, isDate := f.numbers(e.Type, v.Nulls), f.dayCache(e), v.Type.Kind == value.Date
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
