package expr

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// temporalArg returns an argument as a date or a timestamp, or an error if it is neither.
func temporalArg(name string, arg *Expr) (*Expr, error) {
	switch {
	case temporal(arg.Type):
		return arg, nil
	case arg.adapts():
		return coerce(arg, timestampType)
	default:
		return nil, wrongType(name, "a date or a timestamp", arg)
	}
}

func datePart(part func(time.Time) int) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		arg, err := temporalArg(name, args[0])
		if err != nil {
			return nil, err
		}
		op := daily(func(x int64) (int64, bool) { return int64(part(value.Value{Type: arg.Type, Int: x}.Time())), true })
		return build(intType, op, callText(name, []*Expr{arg}), arg), nil
	}
}

// truncations cut a timestamp down to the start of a unit.
var truncations = map[string]unary{
	"microsecond": truncateMicros(1, 0),
	"millisecond": truncateMicros(1e3, 0),
	"second":      truncateMicros(1e6, 0),
	"minute":      truncateMicros(60e6, 0),
	"hour":        truncateMicros(3600e6, 0),
	"day":         truncateMicros(value.MicrosPerDay, 0),
	// Weeks start on Monday, and 1970 began on a Thursday.
	"week":       truncateMicros(7*value.MicrosPerDay, 3*value.MicrosPerDay),
	"month":      truncateMonths(1),
	"quarter":    truncateMonths(3),
	"year":       truncateMonths(12),
	"decade":     truncateMonths(12 * 10),
	"century":    truncateMonths(12 * 100),
	"millennium": truncateMonths(12 * 1000),
}

// truncateMicros truncates to units of a fixed size, one of which starts lead microseconds before 1970.
func truncateMicros(size, lead int64) unary {
	return func(x int64) (int64, bool) {
		return kernel.Wide(x).Add(kernel.Wide(-(x%size + size + lead) % size)).Int64()
	}
}

func truncateMonths(size int64) unary {
	return func(x int64) (int64, bool) {
		year, month, _ := time.UnixMicro(x).UTC().Date()
		months := floorDivide(int64(year)*12+int64(month-1), size) * size
		if size > 12 {
			// As in DuckDB, the year loses its last digits, so a negative year rounds up.
			months = int64(year) * 12 / size * size
		}
		start := time.Date(0, time.Month(months+1), 1, 0, 0, 0, 0, time.UTC)
		return kernel.Product(start.Unix(), 1e6).Int64()
	}
}

func truncation(unit value.Value) (unary, error) {
	if op := truncations[strings.TrimSuffix(strings.ToLower(unit.String()), "s")]; op != nil {
		return op, nil
	}
	return nil, fmt.Errorf("date_trunc has no unit %.40q; it takes year, quarter, month, week, day, hour, minute, second and the like", unit)
}

func dateTrunc(_ string, args []*Expr) (*Expr, error) {
	unit, err := expect("date_trunc", args[0], stringType)
	if err != nil {
		return nil, err
	}
	arg, err := temporalArg("date_trunc", args[1])
	if err == nil {
		arg, err = Cast(arg, timestampType)
	}
	if err != nil {
		return nil, err
	}
	text := callText("date_trunc", []*Expr{unit, arg})
	if name, ok := unit.Constant(); ok && !name.IsNull() {
		op, err := truncation(name)
		if err != nil {
			return nil, err
		}
		if noon, _ := op(value.MicrosPerDay / 2); noon <= 0 {
			// The unit is a day or more.
			return fallible(build(timestampType, daily(op), text, arg)), nil
		}
		return fallible(build(timestampType, op, text, arg)), nil
	}
	return fallible(build(timestampType, rowwise(truncateRow), text, unit, arg)), nil
}

func truncateRow(args []value.Value, _ []byte) (value.Value, error) {
	op, err := truncation(args[0])
	if err != nil {
		return value.Value{}, err
	}
	start, fits := op(args[1].Int)
	if !fits {
		err = errors.New("overflow: the result does not fit")
	}
	return value.Value{Type: timestampType, Int: start}, err
}

var timeFunctions = []function{
	{"year(t)", "", "int64", "The year.", datePart(time.Time.Year)},
	{"month(t)", "", "int64", "The month.", datePart(func(t time.Time) int { return int(t.Month()) })},
	{"day(t)", "", "int64", "The day of the month.", datePart(time.Time.Day)},
	{"date_trunc(unit, t)", "", "timestamp", "The start of the unit that holds `t`.", dateTrunc},
}
