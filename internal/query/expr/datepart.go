package expr

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// julianEpoch is the Julian day on which 1970 began.
const julianEpoch = 2_440_588

// namedPart builds a function that has the name of its unit.
func namedPart(name string, args []*Expr) (*Expr, error) {
	return datePart(name, unitsByName()[name], args)
}

func datePart(name string, u *unit, args []*Expr) (*Expr, error) {
	if args[0].Type == intervalType {
		return intervalPart(u, args[0])
	}
	arg, err := temporalArg(name, args[0])
	if err != nil {
		return nil, err
	}
	// A date counts days, and a timestamp microseconds.
	tick, text := int64(1), callText(u.String(), []*Expr{arg})
	if arg.Type == dateType {
		tick = value.MicrosPerDay
	}
	var op unary
	t := intType
	switch {
	case u.ofDay != nil:
		return build(t, daily(func(x int64) (int64, bool) { return int64(u.ofDay(timeOf(arg.Type, x))), true }), text, arg), nil
	case u == epochUnit:
		t, op = floatType, func(x int64) (int64, bool) { return floatBits(float64(x) * float64(tick) / microsPerSecond), true }
	case u == julianUnit:
		t, op = floatType, func(x int64) (int64, bool) {
			perDay := value.MicrosPerDay / tick
			return floatBits(float64(floorModulo(x, perDay))/float64(perDay) + float64(floorDivide(x, perDay)+julianEpoch)), true
		}
	case arg.Type == dateType:
		op = func(int64) (int64, bool) { return 0, true }
	default:
		within, length := divisorOf(u.within), divisorOf(u.micros)
		op = func(x int64) (int64, bool) {
			_, rest := within.floor(x)
			count, _ := length.floor(rest)
			return count, true
		}
	}
	return build(t, op, text, arg), nil
}

func intervalPart(u *unit, arg *Expr) (*Expr, error) {
	t, part := intType, func(s value.Span) int64 { return s.Micros % u.within / u.micros }
	switch {
	case u == epochUnit:
		t, part = floatType, func(s value.Span) int64 {
			// A year has 365.25 days here.
			hours := int64(s.Months/12)*(365*24+6) + (int64(s.Months%12)*value.DaysPerMonth+int64(s.Days))*24
			return floatBits(float64(hours*3600) + float64(s.Micros)/microsPerSecond)
		}
	case u.numbering || u.micros == microsPerWeek:
		return nil, u.notOfIntervals()
	case u.months >= 12:
		part = func(s value.Span) int64 { return int64(s.Months) / u.months }
	case u.months == 3:
		part = func(s value.Span) int64 { return int64(s.Months%12/3 + 1) }
	case u.months == 1:
		part = func(s value.Span) int64 { return int64(s.Months % 12) }
	case u.micros == value.MicrosPerDay:
		part = func(s value.Span) int64 { return int64(s.Days) }
	case u.micros == microsPerHour:
		part = func(s value.Span) int64 { return s.Micros / microsPerHour }
	}
	return call(t, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		return intOf(part(args[0].Span())), nil
	}), intervalType)(u.String(), []*Expr{arg})
}

// IntervalParts returns the months, the days and the microseconds of an interval.
func IntervalParts(e *Expr) (parts [3]*Expr) {
	for i, name := range [...]string{"months_of", "days_of", "micros_of"} {
		parts[i] = build(intType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			s := args[0].Span()
			return intOf([...]int64{int64(s.Months), int64(s.Days), s.Micros}[i]), nil
		}), callText(name, []*Expr{e}), e)
	}
	return parts
}

// epochIn builds a function that converts the microseconds since 1970, or those of an interval.
func epochIn(convert unary) builder {
	return failing(func(name string, args []*Expr) (*Expr, error) {
		if args[0].Type != intervalType {
			return call(intType, convert, timestampType)(name, args)
		}
		return call(intType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			micros, fits := spanMicros(args[0].Span())
			count, fitsToo := convert(micros)
			if !fits || !fitsToo {
				return outcome{}, errOverflow
			}
			return intOf(count), nil
		}), intervalType)(name, args)
	})
}

func timesThousand(x int64) (int64, bool) { return kernel.Product(x, 1000).Int64() }

func epochMillis(name string, args []*Expr) (*Expr, error) {
	if args[0].Type == intType {
		return failing(call(timestampType, unary(timesThousand), intType))(name, args)
	}
	if args[0].Type == intervalType {
		return call(intType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			s := args[0].Span()
			return intOf((int64(s.Months)*value.DaysPerMonth+int64(s.Days))*(value.MicrosPerDay/1000) + s.Micros/1000), nil
		}), intervalType)(name, args)
	}
	return epochIn(func(x int64) (int64, bool) { return roundDivide(x, 1000), true })(name, args)
}
