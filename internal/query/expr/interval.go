package expr

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

var intervalFunctions = []function{
	{"to_millennia(n)", "", "interval", "`n` millennia.", toInterval},
	{"to_centuries(n)", "", "interval", "`n` centuries.", toInterval},
	{"to_decades(n)", "", "interval", "`n` decades.", toInterval},
	{"to_years(n)", "", "interval", "`n` years, as `INTERVAL n YEAR`.", toInterval},
	{"to_quarters(n)", "", "interval", "`n` quarters.", toInterval},
	{"to_months(n)", "", "interval", "`n` months.", toInterval},
	{"to_weeks(n)", "", "interval", "`n` weeks.", toInterval},
	{"to_days(n)", "", "interval", "`n` days.", toInterval},
	{"to_hours(n)", "", "interval", "`n` hours.", toInterval},
	{"to_minutes(n)", "", "interval", "`n` minutes.", toInterval},
	{"to_seconds(x)", "", "interval", "`x` seconds, with their fraction.", toInterval},
	{"to_milliseconds(x)", "", "interval", "`x` milliseconds, with their fraction.", toInterval},
	{"to_microseconds(n)", "", "interval", "`n` microseconds.", toInterval},
}

// toInterval builds a function that is named for its unit. Like INTERVAL x DAY in DuckDB, it reads strings and drops most fractions.
func toInterval(name string, args []*Expr) (_ *Expr, err error) {
	u, arg := unitsByName()[strings.TrimPrefix(name, "to_")], args[0]
	if arg.Type == stringType {
		if arg, err = coerce(arg, floatType); err != nil {
			return nil, err
		}
	}
	t := floatType
	if arg.Type == intType {
		t = intType
	}
	return failing(call(intervalType, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		u, count, fits := u, args[0].Int, true
		switch {
		case t == intType:
		case u.micros == microsPerSecond || u.micros == 1000:
			count, fits = wholeMicros(args[0].Float() * float64(u.micros))
			u = unitsByName()["microsecond"]
		default:
			count, fits = wholeMicros(math.Trunc(args[0].Float()))
		}
		if !fits {
			return outcome{}, errOverflow
		}
		return u.times(count).value(buffer)
	}), t))(name, []*Expr{arg})
}

// wideSpan is the parts of an interval before they are known to fit.
type wideSpan struct{ months, days, micros kernel.Int128 }

func scaled(s value.Span, factor int64) wideSpan {
	return wideSpan{kernel.Product(int64(s.Months), factor), kernel.Product(int64(s.Days), factor), kernel.Product(s.Micros, factor)}
}

func (u *unit) times(count int64) wideSpan {
	if u.micros >= value.MicrosPerDay {
		return scaled(value.Span{Days: int32(u.micros / value.MicrosPerDay)}, count)
	}
	return scaled(value.Span{Months: int32(u.months), Micros: u.micros}, count)
}

func (w wideSpan) plus(other wideSpan) wideSpan {
	return wideSpan{w.months.Add(other.months), w.days.Add(other.days), w.micros.Add(other.micros)}
}

// span reports whether w fits an interval.
func (w wideSpan) span() (value.Span, bool) {
	s := value.Span{Months: int32(w.months.Low), Days: int32(w.days.Low), Micros: int64(w.micros.Low)}
	return s, scaled(s, 1) == w
}

func (w wideSpan) value(buffer []byte) (outcome, error) {
	s, fits := w.span()
	if !fits {
		return outcome{}, errOverflow
	}
	return outcomeOf(s.Value(buffer), nil)
}

// spanMicros returns the length of s, and whether it fits.
func spanMicros(s value.Span) (int64, bool) {
	return kernel.Product(int64(s.Months)*value.DaysPerMonth+int64(s.Days), value.MicrosPerDay).Add(kernel.Wide(s.Micros)).Int64()
}

func signOf(operator string) int64 { return 1 - 2*int64(kernel.Bit(operator == "-")) }

// add builds + and -, of one operand or two. It leaves numbers and days to plus and minus.
func add(name string, args []*Expr) (*Expr, error) {
	a, b, sign := args[0], args[len(args)-1], signOf(name)
	if name == "+" && (temporal(b.Type) || b.Type == intervalType && a.adapts()) {
		a, b = b, a
	}
	switch {
	case len(args) == 1 && a.Type == intervalType:
		return multiply("*", []*Expr{a, Const(value.OfInt(sign))})
	case len(args) == 1:
	case a.Type == intervalType && (b.Type == intervalType || b.adapts()):
		return failing(call(intervalType, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
			return scaled(args[0].Span(), 1).plus(scaled(args[1].Span(), sign)).value(buffer)
		}), intervalType, intervalType))(name, args)
	case temporal(a.Type) && b.Type.Kind == value.Null:
		return constantOf(a.Type, value.Value{}), nil
	case temporal(a.Type) && b.Type == intervalType || a.Type == timestampType && name == "+" && b.adapts():
		b, err := coerce(b, intervalType)
		if err != nil {
			return nil, err
		}
		return shift(name, a, b), nil
	case name == "-" && temporal(a.Type) && temporal(b.Type) && (a.Type == timestampType || b.Type == timestampType):
		return failing(call(intervalType, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
			micros, err := difference(args[0].Int, args[1].Int)
			return outcomeOf(value.Span{Days: int32(micros / value.MicrosPerDay), Micros: micros % value.MicrosPerDay}.Value(buffer), err)
		}), timestampType, timestampType))(name, args)
	case a.Type == timestampType:
		return nil, wrongType(name, "an interval beside a timestamp, such as INTERVAL '1 day' or INTERVAL (n) SECOND", b)
	case a.Type == dateType && b.Type != intType && b.Type != dateType:
		return nil, wrongType(name, "a whole number of days or an interval beside a date", b)
	}
	if name == "+" {
		return plus(args)
	}
	return minus(args)
}

// shift builds a date or a timestamp, plus or minus an interval.
func shift(name string, t, interval *Expr) *Expr {
	text, sign, tick := infixText(name, t, interval), signOf(name), int64(1)
	if t.Type == dateType {
		tick = value.MicrosPerDay
	}
	move := func(x int64, s value.Span) (int64, bool) {
		start := kernel.Product(x, tick)
		if s.Months != 0 {
			start = start.Add(kernel.Product(daysToMonth(timeOf(t.Type, x), sign*int64(s.Months)), value.MicrosPerDay))
		}
		return start.Add(kernel.Product(sign*int64(s.Days), value.MicrosPerDay)).Add(kernel.Product(sign, s.Micros)).Int64()
	}
	v, ok := interval.Constant()
	if !ok || v.IsNull() {
		return fallible(build(timestampType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			return timestampOf(move(args[0].Int, args[1].Span()))
		}), text, t, interval))
	}
	s := v.Span()
	op := func(x int64) (int64, bool) { return move(x, s) }
	if t.Type == dateType && s.Months != 0 {
		return fallible(build(timestampType, daily(op), text, t))
	}
	return fallible(build(timestampType, unary(op), text, t))
}

// daysToMonth returns the days from t to the same day some months later, or to the last day of that month if it is too short.
func daysToMonth(t time.Time, months int64) int64 {
	year, month, day := t.Date()
	toYear, toMonth := year+int(months/12), month+time.Month(months%12)
	to := time.Date(toYear, toMonth, min(day, daysIn(toYear, toMonth)), 0, 0, 0, 0, time.UTC)
	const secondsPerDay = value.MicrosPerDay / microsPerSecond
	return to.Unix()/secondsPerDay - floorDivide(t.Unix(), secondsPerDay)
}

// multiply builds * and /. It leaves two numbers to calculate.
func multiply(name string, args []*Expr) (*Expr, error) {
	if name == "*" && args[1].Type == intervalType {
		args = []*Expr{args[1], args[0]}
	}
	switch {
	case args[0].Type != intervalType && name == "*":
		return calculate(kernel.Multiply, args[0], args[1])
	case args[0].Type != intervalType:
		return calculate(kernel.Divide, args[0], args[1])
	case name == "*" && args[1].Type == intType:
		return failing(call(intervalType, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
			return scaled(args[0].Span(), args[1].Int).value(buffer)
		}), intervalType, intType))(name, args)
	}
	return failing(call(intervalType, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		switch factor := args[1].Float(); {
		case name == "*":
			return scaleSpan(args[0].Span(), func(x float64) float64 { return float64(x * factor) }, buffer)
		case factor == 0:
			return outcome{}, errDivisionByZero
		default:
			return scaleSpan(args[0].Span(), func(x float64) float64 { return x / factor }, buffer)
		}
	}), intervalType, floatType))(name, args)
}

// scaleSpan scales each part of s. The fraction of a month becomes days, and that of a day time, each rounded to six places as in DuckDB.
func scaleSpan(s value.Span, scale func(float64) float64, buffer []byte) (outcome, error) {
	const secondsPerDay = value.MicrosPerDay / microsPerSecond
	sixPlaces := func(x float64) float64 { return math.RoundToEven(x*1e6) / 1e6 }
	months, monthFraction := math.Modf(scale(float64(s.Months)))
	days, dayFraction := math.Modf(scale(float64(s.Days)))
	carried := sixPlaces(monthFraction * value.DaysPerMonth)
	seconds := sixPlaces((dayFraction + carried - math.Trunc(carried)) * secondsPerDay)
	extra := math.Trunc(seconds / secondsPerDay)
	parts := []float64{months, days + math.Trunc(carried) + extra, scale(float64(s.Micros)) + float64((seconds-extra*secondsPerDay)*1e6)}
	if slices.ContainsFunc(parts, func(x float64) bool { _, fits := wholeMicros(x); return !fits }) {
		return outcome{}, errOverflow
	}
	wide := func(x float64) kernel.Int128 { return kernel.Wide(int64(math.RoundToEven(x))) }
	return wideSpan{wide(parts[0]), wide(parts[1]), wide(parts[2])}.value(buffer)
}
