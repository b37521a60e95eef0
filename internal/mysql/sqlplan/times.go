//go:build gms_pure_go

package sqlplan

import (
	"math"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// These are microseconds.
const (
	second = 1_000_000
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour
)

var timeFunctions = map[string]function{
	"year": extracting("year"), "quarter": extracting("quarter"), "month": extracting("month"), "day dayofmonth": extracting("day"),
	"hour": partOfTime("hour"), "minute": partOfTime("minute"), "second": partOfTime("second"), "microsecond": partOfTime("microsecond"),
	"dayofyear": unary(func(b *binder, x term) term { return integer(b.apply("dayofyear", b.notZero(x).s), 3) }),
	"dayofweek": unary(func(b *binder, x term) term {
		return integer(b.apply("+", b.apply("dayofweek", b.notZero(x).s), number(1)), 1)
	}),
	"weekday": unary(func(b *binder, x term) term {
		return integer(b.apply("-", b.apply("isodow", b.notZero(x).s), number(1)), 1)
	}),
	"week": byWeeks("week"), "yearweek": byWeeks("yearweek"),
	"weekofyear": unary(func(b *binder, x term) term { return integer(b.apply("week", b.notZero(x).s), 2) }),
	"dayname":    unary(func(b *binder, x term) term { return b.ownText(b.apply("dayname", b.notZero(x).s)) }),
	"monthname":  unary(func(b *binder, x term) term { return b.ownText(b.apply("monthname", b.notZero(x).s)) }),
	"date":       unary((*binder).toDate),
	"time":       unary((*binder).toTime),
	"timestamp": unary(func(b *binder, x term) term {
		return temporal(b.toTimestamp(x), sqlvalue.Datetime, b.toDatetime(x).t.Scale)
	}),
	"last_day": unary(func(b *binder, x term) term {
		return temporal(b.apply("last_day", b.toDate(b.notZero(x)).s), sqlvalue.Date, 0)
	}),
	"datediff": binary(func(b *binder, x, y term) term {
		return integer(b.apply("-", b.toDate(b.notZero(x)).s, b.toDate(b.notZero(y)).s), 7)
	}),
	"to_days": unary(func(b *binder, x term) term {
		const daysTo1970 = 719528
		return integer(b.apply("-", b.toDate(b.notZero(x)).s, plan.Const(value.Value{Type: dateType, Int: -daysTo1970})), 7)
	}),
	"time_to_sec": unary(func(b *binder, x term) term { return integer(b.apply("//", b.toTime(x).s, number(second)), 7) }),
	"sec_to_time": unary(secondsToTime),
	"date_format": binary(func(b *binder, x, format term) term {
		return b.ownText(b.call("date_format", stringType, b.toTimestamp(x), b.recode(b.toText(format), b.blank().t).s))
	}),
	"now current_timestamp localtime localtimestamp": {0, 1, clock("now")},
	"utc_timestamp":        {0, 1, clock("utc_timestamp")},
	"curdate current_date": {0, 0, func(b *binder, _ []term) term { return b.toDate(b.fact("now")) }},
	"utc_date":             {0, 0, func(b *binder, _ []term) term { return b.toDate(b.fact("utc_timestamp")) }},
}

// clock returns a function that cuts the session's time off at some decimal places.
func clock(name string) func(*binder, []term) term {
	return func(b *binder, args []term) term {
		var scale int64
		if len(args) > 0 {
			v, constant := args[0].constant()
			if scale = v.Int; !constant || v.Type != intType || scale < 0 || scale > sqlvalue.MostTimeScale {
				unsupported("this precision of a time")
			}
		}
		now, _ := b.fact(name).constant()
		now.Int -= now.Int % value.Pow10[sqlvalue.MostTimeScale-scale]
		x := temporal(plan.Const(now), sqlvalue.Datetime, int(scale))
		x.notNull = true
		return x
	}
}

func secondsToTime(b *binder, x term) term {
	const most = 839*60*60 - 1
	if !x.t.Kind.Exact() || x.t.Scale > 0 {
		unsupported("SEC_TO_TIME of anything but a whole number")
	}
	seconds := b.toCount(x)
	bounded := b.apply("CASE", b.apply(">", seconds, number(most)), number(most), b.apply("<", seconds, number(-most)), number(-most), seconds)
	return temporal(b.apply("*", bounded, number(second)), sqlvalue.Time, 0)
}

func zeroDate(like term) *plan.Scalar {
	// Both kinds of a time can hold it.
	zero, _ := value.OfTime(like.s.Type.Kind, sqlvalue.ZeroDate)
	return plan.Const(zero)
}

// notZero is toDatetime that is NULL for the zero date, which is no day of the calendar.
func (b *binder) notZero(x term) term {
	x = b.toDatetime(x)
	return x.with(b.apply("nullif", x.s, zeroDate(x)))
}

func byWeeks(name string) function {
	return function{1, 2, func(b *binder, args []term) term {
		mode := number(0)
		if len(args) > 1 {
			mode = b.apply("coalesce", b.toCount(args[1]), mode)
		}
		return integer(b.call(name, intType, b.toTimestamp(b.notZero(args[0])), mode), 6)
	}}
}

// unit is so many months, or else so many microseconds. Of a part of a TIME, so many make up the next.
type unit struct{ months, micros, perNext int64 }

var units = map[string]unit{
	"year": {months: 12}, "quarter": {months: 3}, "month": {months: 1}, "week": {micros: 7 * day}, "day": {micros: day},
	"hour": {0, hour, math.MaxInt32}, "minute": {0, minute, 60}, "second": {0, second, 60}, "microsecond": {0, 1, second},
}

func unitNamed(name string) unit {
	u, ok := units[strings.ToLower(name)]
	if !ok {
		unsupported("the unit %.40s", name)
	}
	return u
}

func extracting(name string) function {
	return unary(func(b *binder, x term) term { return b.extract(name, x) })
}

func partOfTime(name string) function {
	return unary(func(b *binder, x term) term {
		return integer(b.apply("%", b.apply("//", b.apply("abs", b.toTime(x).s), number(units[name].micros)), number(units[name].perNext)), 6)
	})
}

func (b *binder) extract(name string, x term) term {
	switch u := unitNamed(name); {
	case name == "week":
		return byWeeks(name).bind(b, []term{x})
	case u.perNext == 0:
		x = b.toDatetime(x)
		return integer(b.choose(b.apply("=", x.s, zeroDate(x)), number(0), b.apply(name, x.s)), 4)
	case x.t.Kind != sqlvalue.Date && x.t.Kind != sqlvalue.Datetime:
		unsupported("EXTRACT of a part of the time from this type")
	}
	return partOfTime(name).bind(b, []term{x})
}

// shift adds an interval to a date or a time, or subtracts it. A text gives a text.
func (b *binder) shift(x, amount term, unitName string, subtracts bool) term {
	u := unitNamed(unitName)
	if v, constant := amount.constant(); amount.t.Kind == sqlvalue.Text && constant {
		if exact, t, ok := sqlvalue.ParseExact(v.Data); ok {
			amount = term{s: plan.Const(exact), t: t}
		}
	}
	if amount.t.Kind != sqlvalue.Integer && amount.t.Kind != sqlvalue.Null {
		unsupported("an interval that is no integer")
	}
	count := b.toCount(amount)
	if subtracts {
		count = b.apply("-", count)
	}
	if !x.t.Kind.Temporal() && x.t.Kind != sqlvalue.JSON {
		return b.ownText(b.call("shift_text", stringType, b.momentText(x).s, count, number(u.months), number(u.micros)))
	}
	if x = b.notZero(x); u.micros%day != 0 {
		x = temporal(b.toTimestamp(x), sqlvalue.Datetime, either(u.micros == 1, sqlvalue.MostTimeScale, x.t.Scale))
	}
	return temporal(b.call("shift", x.s.Type, x.s, count, number(u.months), number(u.micros)), x.t.Kind, x.t.Scale)
}
