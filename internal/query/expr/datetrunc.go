package expr

import (
	"errors"
	"time"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

func dateTrunc(name string, u *unit, args []*Expr) (*Expr, error) {
	if err := u.needLength(); err != nil {
		return nil, err
	}
	if args[0].Type == intervalType {
		return build(intervalType, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
			return outcomeOf(u.truncateSpan(args[0].Span()).Value(buffer), nil)
		}), unitText("date_trunc", u, args[0]), args[0]), nil
	}
	arg, err := expect(name, args[0], timestampType)
	if err != nil {
		return nil, err
	}
	var op operator = daily(u.truncate)
	if 0 < u.micros && u.micros < value.MicrosPerDay {
		length := divisorOf(u.micros)
		op = unary(func(x int64) (int64, bool) {
			_, rest := length.floor(x)
			return x - rest, x-rest <= x
		})
	}
	return fallible(build(timestampType, op, unitText("date_trunc", u, arg), arg)), nil
}

// firstMonday is the timestamp of 2000-01-03, from which weeks and buckets count.
const firstMonday = 10_959 * value.MicrosPerDay

// truncate cuts a timestamp down to the start of the unit.
func (u *unit) truncate(x int64) (int64, bool) {
	switch {
	case u == isoYearUnit:
		// The first week is the one that has the 4th of January.
		fourth := time.Date(isoYear(timeOf(timestampType, x)), time.January, 4, 0, 0, 0, 0, time.UTC)
		return microsOf(fourth.AddDate(0, 0, 1-isoWeekday(fourth)))
	case u.months > 12:
		// As in DuckDB, the year loses its last digits, so a negative year rounds up.
		return monthStart(int64(timeOf(timestampType, x).Year()) * 12 / u.months * u.months)
	case u.months > 0:
		return monthStart(floorDivide(monthNumber(timeOf(timestampType, x)), u.months) * u.months)
	case u.micros == microsPerWeek:
		return bucketStart(x, u.micros, firstMonday)
	default:
		return kernel.Wide(x).Add(kernel.Wide(-floorModulo(x, u.micros))).Int64()
	}
}

func (u *unit) truncateSpan(s value.Span) value.Span {
	switch {
	case u.months > 0:
		return value.Span{Months: s.Months - s.Months%int32(u.months)}
	case u.micros >= value.MicrosPerDay:
		return value.Span{Months: s.Months, Days: s.Days - s.Days%int32(u.micros/value.MicrosPerDay)}
	default:
		return value.Span{Months: s.Months, Days: s.Days, Micros: s.Micros - s.Micros%u.micros}
	}
}

// bucketStart returns the greatest number up to x that is a whole number of widths from origin.
func bucketStart(x, width, origin int64) (int64, bool) {
	return kernel.Wide(x).Add(kernel.Wide(-floorModulo(floorModulo(x, width)-floorModulo(origin, width), width))).Int64()
}

// buckets cuts time into pieces of so many months, or else of so many microseconds.
type buckets struct{ months, micros int64 }

func bucketsOf(width value.Span) (buckets, error) {
	micros, fits := spanMicros(value.Span{Days: width.Days, Micros: width.Micros})
	switch {
	case width.Months != 0 && (width.Days != 0 || width.Micros != 0):
		return buckets{}, errors.New("the width of a bucket has either months, or days and time")
	case !fits:
		return buckets{}, errOverflow
	case width.Months <= 0 && micros <= 0:
		return buckets{}, errors.New("the width of a bucket must be above zero")
	}
	return buckets{int64(width.Months), micros}, nil
}

// start returns the start of the bucket that holds x. Buckets of months start on the first of a month, whatever the origin's day.
func (b buckets) start(x, origin int64) (int64, bool) {
	if b.months == 0 {
		return bucketStart(x, b.micros, origin)
	}
	month, _ := bucketStart(monthNumber(timeOf(timestampType, x)), b.months, monthNumber(timeOf(timestampType, origin)))
	return monthStart(month)
}

func timeBucket(name string, args []*Expr) (*Expr, error) {
	origin := Const(value.Value{Type: timestampType, Int: firstMonday})
	switch {
	case len(args) < 3:
	case args[2].Type == intervalType:
		return shiftedBucket(name, args[0], args[1], args[2])
	default:
		origin = args[2]
	}
	typed, err := expectAll(name, []*Expr{args[0], args[1], origin}, intervalType, timestampType, timestampType)
	if err != nil {
		return nil, err
	}
	var op operator = rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		b, err := bucketsOf(args[0].Span())
		if err != nil {
			return outcome{}, err
		}
		return timestampOf(b.start(args[1].Int, args[2].Int))
	})
	text := callText(name, typed)
	if fixed, ok := constants([]*Expr{typed[0], typed[2]}); ok {
		if b, err := bucketsOf(fixed[0].Span()); err == nil {
			start := func(x int64) (int64, bool) { return b.start(x, fixed[1].Int) }
			if op, typed = unary(start), typed[1:2]; b.months > 0 {
				op = daily(start)
			}
		}
	}
	e := fallible(build(timestampType, op, text, typed...))
	if args[1].Type == dateType && (len(args) < 3 || origin.Type != timestampType) {
		return Cast(e, dateType)
	}
	return e, nil
}

func shiftedBucket(name string, width, t, offset *Expr) (*Expr, error) {
	e, err := expect(name, t, timestampType)
	if err != nil {
		return nil, err
	}
	if e, err = timeBucket(name, []*Expr{width, shift("-", e, offset)}); err != nil {
		return nil, err
	}
	if e = shift("+", e, offset); t.Type == dateType {
		return Cast(e, dateType)
	}
	return e, nil
}
