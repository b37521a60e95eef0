package expr

import (
	"fmt"
	"math"
	"time"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

var timeFunctions = []function{
	{"date_part(unit, t)", "datepart", "int64", "A part of a date, a timestamp or an interval, as `extract(unit FROM t)`.", withUnit(datePart)},
	{"millennium(t)", "", "int64", "The millennium; the third starts in 2001.", namedPart},
	{"century(t)", "", "int64", "The century; the 21st starts in 2001.", namedPart},
	{"decade(t)", "", "int64", "The year without its last digit.", namedPart},
	{"year(t)", "", "int64", "The year, which is 0 for 1 BC.", namedPart},
	{"quarter(t)", "", "int64", "The quarter, from 1 to 4.", namedPart},
	{"month(t)", "", "int64", "The month, from 1 to 12.", namedPart},
	{"day(t)", "dayofmonth", "int64", "The day of the month.", namedPart},
	{"hour(t)", "", "int64", "The hour.", namedPart},
	{"minute(t)", "", "int64", "The minute.", namedPart},
	{"second(t)", "", "int64", "The whole seconds of the minute.", namedPart},
	{"millisecond(t)", "", "int64", "The milliseconds of the minute.", namedPart},
	{"microsecond(t)", "", "int64", "The microseconds of the minute.", namedPart},
	{"dayofweek(t)", "weekday", "int64", "The day of the week, from 0 for Sunday; the unit is also `dow`.", namedPart},
	{"isodow(t)", "", "int64", "The day of the week, from 1 for Monday.", namedPart},
	{"dayofyear(t)", "", "int64", "The day of the year, from 1; the unit is also `doy`.", namedPart},
	{"week(t)", "weekofyear", "int64", "The week of ISO 8601.", namedPart},
	{"isoyear(t)", "", "int64", "The year that this week belongs to.", namedPart},
	{"yearweek(t)", "", "int64", "Both of them, as in 200453.", namedPart},
	{"era(t)", "", "int64", "1 from the year 1 on, and 0 before.", namedPart},
	{"julian(t)", "", "float64", "The Julian day, counted from midnight.", namedPart},
	{"epoch(t)", "", "float64", "The seconds since 1970, or those of an interval.", namedPart},
	{"epoch_ms(t)", "", "int64", "The milliseconds since 1970; given such a number, it returns the timestamp.", epochMillis},
	{"epoch_us(t)", "", "int64", "The microseconds since 1970.", epochIn(func(x int64) (int64, bool) { return x, true })},
	{"epoch_ns(t)", "", "int64", "The nanoseconds since 1970.", epochIn(timesThousand)},
	{"to_timestamp(seconds)", "", "timestamp", "The time so many seconds after 1970 began.",
		failing(call(timestampType, unary(func(x int64) (int64, bool) { return wholeMicros(floatOf(x) * microsPerSecond) }), floatType))},
	{"make_date(year [, month, day])", "", "date", "A date from its parts, or from the days since 1970.", makeDate},
	{"make_timestamp(year [, month, day, hour, minute, seconds])", "", "timestamp",
		"A timestamp from its parts, or from the microseconds since 1970.", makeTimestamp},
	{"dayname(t)", "", "string", "The English name of the day.", nameOf(func(t time.Time) string { return t.Weekday().String() })},
	{"monthname(t)", "", "string", "The English name of the month.", nameOf(func(t time.Time) string { return t.Month().String() })},
	{"last_day(t)", "", "date", "The last day of the month.", lastDay},
	{"date_trunc(unit, t)", "datetrunc", "timestamp", "The start of the unit that holds `t`, or an interval without its smaller units.",
		withUnit(dateTrunc)},
	{"time_bucket(width, t [, origin])", "", "as `t`",
		"The start of the bucket that holds `t`; buckets count from `origin`, which may also be an interval to shift them by.", timeBucket},
	{"date_add(t, interval)", "", "timestamp", "`t + interval`.", func(_ string, args []*Expr) (*Expr, error) { return add("+", args) }},
	{"date_diff(unit, start, end)", "datediff", "int64", "The number of the unit's boundaries between two times.", withUnit(dateDiff)},
	{"date_sub(unit, start, end)", "datesub", "int64", "The number of whole units between two times.", withUnit(dateSub)},
	{"age(end, start)", "", "interval", "The years, months, days and time between two times.",
		call(intervalType, rowwise(age), timestampType, timestampType)},
	{"strftime(t, format)", "", "string", "`t` written in a [format](#formats-of-times).", formatTime},
	{"strptime(s, format)", "", "timestamp", "The time that `s` has in a format.", parseTime(false)},
	{"try_strptime(s, format)", "", "timestamp", "The same, or NULL if `s` does not have that format.", parseTime(true)},
}

// temporalArg returns an argument as a date or a timestamp, or an error if it is neither.
func temporalArg(name string, arg *Expr) (*Expr, error) {
	if temporal(arg.Type) {
		return arg, nil
	}
	return expect(name, arg, timestampType)
}

// timeOf returns a date or a timestamp of type t.
func timeOf(t value.Type, x int64) time.Time {
	if t.Kind == value.Date {
		return time.Unix(x*(value.MicrosPerDay/microsPerSecond), 0).UTC()
	}
	return time.UnixMicro(x).UTC()
}

// microsOf returns a time as a timestamp, and whether it fits.
func microsOf(t time.Time) (int64, bool) {
	return kernel.Product(t.Unix(), microsPerSecond).Add(kernel.Wide(int64(t.Nanosecond() / 1000))).Int64()
}

func timestampOf(micros int64, fits bool) (outcome, error) {
	if !fits {
		return outcome{}, errOverflow
	}
	return intOf(micros), nil
}

func sinceMidnight(micros int64) int64 { return floorModulo(micros, value.MicrosPerDay) }

func floorModulo(x, divisor int64) int64 { return x%divisor + x%divisor>>63&divisor }

// wholeMicros rounds halves to even, and reports whether the result fits.
func wholeMicros(x float64) (int64, bool) {
	x = math.RoundToEven(x)
	return int64(x), -1<<63 <= x && x < 1<<63
}

func daysIn(year int, month time.Month) int {
	return time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
}

// monthNumber counts months from the start of the year 0.
func monthNumber(t time.Time) int64 {
	year, month, _ := t.Date()
	return int64(year)*12 + int64(month-1)
}

// monthStart is the inverse of monthNumber, as a timestamp.
func monthStart(number int64) (int64, bool) {
	return microsOf(time.Date(int(number/12), time.Month(number%12+1), 1, 0, 0, 0, 0, time.UTC))
}

func nameOf(part func(time.Time) string) builder {
	op := rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		return stringOf(append(buffer, part(args[0].Time())...)), nil
	})
	return func(name string, args []*Expr) (*Expr, error) {
		arg, err := temporalArg(name, args[0])
		if err != nil {
			return nil, err
		}
		return call(stringType, op, arg.Type)(name, []*Expr{arg})
	}
}

func lastDay(name string, args []*Expr) (*Expr, error) {
	arg, err := temporalArg(name, args[0])
	if err != nil {
		return nil, err
	}
	return failing(call(dateType, daily(func(x int64) (int64, bool) {
		year, month, _ := timeOf(arg.Type, x).Date()
		return dayNumber(int64(year), int64(month), int64(daysIn(year, month)))
	}), arg.Type))(name, []*Expr{arg})
}

// dayNumber returns the days from 1970 to a date, and whether there is such a date.
func dayNumber(year, month, day int64) (int64, bool) {
	const farYear = 1 << 23
	if year < -farYear || year > farYear || month < 1 || month > 12 || day < 1 || day > int64(daysIn(int(year), time.Month(month))) {
		return 0, false
	}
	days := time.Date(int(year), time.Month(month), int(day), 0, 0, 0, 0, time.UTC).Unix() / (value.MicrosPerDay / microsPerSecond)
	return days, days == int64(int32(days))
}

func dateFrom(year, month, day int64) (outcome, error) {
	days, ok := dayNumber(year, month, day)
	if !ok {
		return outcome{}, fmt.Errorf("there is no date %d-%02d-%02d", year, month, day)
	}
	return intOf(days), nil
}

func makeDate(name string, args []*Expr) (*Expr, error) {
	switch len(args) {
	case 1:
		return failing(call(dateType, unary(func(x int64) (int64, bool) { return x, x == int64(int32(x)) }), intType))(name, args)
	case 3:
		return failing(call(dateType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			return dateFrom(args[0].Int, args[1].Int, args[2].Int)
		}), intType, intType, intType))(name, args)
	default:
		return nil, fmt.Errorf("%s takes one argument or three", name)
	}
}

func makeTimestamp(name string, args []*Expr) (*Expr, error) {
	switch len(args) {
	case 1:
		return call(timestampType, unary(func(x int64) (int64, bool) { return x, true }), intType)(name, args)
	case 6:
		return failing(call(timestampType, rowwise(timestampFrom), intType, intType, intType, intType, intType, floatType))(name, args)
	default:
		return nil, fmt.Errorf("%s takes one argument or six", name)
	}
}

func timestampFrom(args []value.Value, _ []byte) (outcome, error) {
	date, err := dateFrom(args[0].Int, args[1].Int, args[2].Int)
	if err != nil {
		return date, err
	}
	hour, minute, seconds := args[3].Int, args[4].Int, args[5].Float()
	whole, fraction := math.Modf(seconds)
	clock := hour*microsPerHour + minute*microsPerMinute + int64(whole)*microsPerSecond + int64(math.Round(fraction*microsPerSecond))
	if valid := 0 <= seconds && seconds < 61; !valid || uint64(hour) > 24 || uint64(minute) > 59 || hour == 24 && clock > value.MicrosPerDay {
		return outcome{}, fmt.Errorf("there is no time %d:%02d:%v", hour, minute, seconds)
	}
	return timestampOf(kernel.Product(date.bits, value.MicrosPerDay).Add(kernel.Wide(clock)).Int64())
}
