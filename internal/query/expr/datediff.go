package expr

import (
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// difference returns x - y.
func difference(x, y int64) (int64, error) {
	if (x-y < x) != (y > 0) {
		return 0, errOverflow
	}
	return x - y, nil
}

// countUnits builds a function of a unit and two timestamps.
func countUnits(name string, u *unit, args []*Expr, count pairwise) (*Expr, error) {
	args, err := expectAll(name, args, timestampType, timestampType)
	if err == nil {
		err = u.needLength()
	}
	if err != nil {
		return nil, err
	}
	return fallible(build(intType, count, unitText(name, u, args...), args...)), nil
}

func dateDiff(name string, u *unit, args []*Expr) (*Expr, error) {
	if 0 < u.micros && u.micros <= value.MicrosPerDay {
		length := divisorOf(u.micros)
		return countUnits(name, u, args, func(start, end int64) (int64, error) {
			first, _ := length.floor(start)
			last, _ := length.floor(end)
			return difference(last, first)
		})
	}
	return countUnits(name, u, args, func(start, end int64) (int64, error) {
		if u.micros == microsPerWeek {
			// DuckDB counts whole weeks of days here, and not Mondays.
			return (floorDivide(end, value.MicrosPerDay) - floorDivide(start, value.MicrosPerDay)) / 7, nil
		}
		return difference(u.number(end), u.number(start))
	})
}

// number returns the number of the unit that holds a timestamp.
func (u *unit) number(x int64) int64 {
	switch {
	case u == isoYearUnit:
		return int64(isoYear(timeOf(timestampType, x)))
	case u.months >= 12:
		return int64(timeOf(timestampType, x).Year()) * 12 / u.months
	case u.months > 0:
		return monthNumber(timeOf(timestampType, x)) / u.months
	default:
		return floorDivide(x, u.micros)
	}
}

func dateSub(name string, u *unit, args []*Expr) (*Expr, error) {
	return countUnits(name, u, args, func(start, end int64) (int64, error) {
		switch {
		case u.months == 0:
			micros, err := difference(end, start)
			return micros / u.micros, err
		case start > end:
			return -wholeMonths(end, start) / u.months, nil
		default:
			return wholeMonths(start, end) / u.months, nil
		}
	})
}

// wholeMonths counts the months from start to an end that is not before it. A month from the 31st is whole on the last day of the next.
func wholeMonths(start, end int64) int64 {
	from, to := timeOf(timestampType, start), timeOf(timestampType, end)
	day, months := min(from.Day(), daysIn(to.Year(), to.Month())), monthNumber(to)-monthNumber(from)
	if to.Day() < day || to.Day() == day && sinceMidnight(end) < sinceMidnight(start) {
		months--
	}
	return months
}

// age subtracts two times field by field. A borrowed month has the days of the earlier time's month.
func age(args []value.Value, buffer []byte) (outcome, error) {
	end, start, sign := args[0].Int, args[1].Int, int64(1)
	if end < start {
		end, start, sign = start, end, -1
	}
	from, to := time.UnixMicro(start).UTC(), time.UnixMicro(end).UTC()
	months, days, micros := monthNumber(to)-monthNumber(from), int64(to.Day()-from.Day()), sinceMidnight(end)-sinceMidnight(start)
	if micros < 0 {
		days, micros = days-1, micros+value.MicrosPerDay
	}
	if days < 0 {
		months, days = months-1, days+int64(daysIn(from.Year(), from.Month()))
	}
	return outcomeOf(value.Span{Months: int32(sign * months), Days: int32(sign * days), Micros: sign * micros}.Value(buffer), nil)
}
