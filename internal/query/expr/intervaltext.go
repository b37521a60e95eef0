package expr

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

var (
	// quantityPattern matches a sign, a whole number, its fraction and a unit.
	quantityPattern = regexp.MustCompile(`^(-?)(\d{1,18})(\.\d*)?\s*([a-zA-Z]*)\s*`)
	// durationPattern matches a sign, hours, minutes, seconds and their fraction.
	durationPattern = regexp.MustCompile(`^(-?)(\d{1,10}):([0-5]?\d)(?::([0-5]?\d)(?:\.(\d{0,6})\d*)?)?$`)
)

// parseInterval reads a text such as 1 year 2.5 days 04:05:06, or 3 hours ago. A bare number is seconds.
func parseInterval(text string) (value.Value, error) {
	var sum wideSpan
	whole := strings.TrimSpace(strings.TrimPrefix(text, "@"))
	for rest := whole; rest != "" || whole == ""; {
		if fields := durationPattern.FindStringSubmatch(rest); fields != nil {
			hours, _ := strconv.ParseInt(fields[2], 10, 64)
			micros := int64(digits(fields[3]))*microsPerMinute + int64(digits(fields[4]))*microsPerSecond + int64(digits((fields[5] + "000000")[:6]))
			sign := signOf(fields[1])
			sum = sum.plus(wideSpan{micros: kernel.Product(sign*hours, microsPerHour).Add(kernel.Wide(sign * micros))})
			break
		}
		if strings.EqualFold(rest, "ago") && rest != whole {
			if s, fits := sum.span(); fits {
				sum = scaled(s, -1)
			}
			break
		}
		fields := quantityPattern.FindStringSubmatch(rest)
		if fields == nil || fields[4] == "" && fields[0] != whole {
			return value.Value{}, fmt.Errorf("%.60q is not an interval, such as '1 day 02:30:00' or '3 hours'", text)
		}
		part, err := quantity(fields)
		if err != nil {
			return value.Value{}, fmt.Errorf("%.60q is not an interval: %w", text, err)
		}
		sum, rest = sum.plus(part), rest[len(fields[0]):]
	}
	s, fits := sum.span()
	if !fits {
		return value.Value{}, fmt.Errorf("%.60q is too long for an interval", text)
	}
	return s.Value(nil), nil
}

// quantity returns the span that quantityPattern has matched. A fraction goes to the next smaller parts, as far as DuckDB takes it.
func quantity(fields []string) (wideSpan, error) {
	u, err := unitNamed(cmp.Or(fields[4], "second"))
	if err != nil {
		return wideSpan{}, err
	}
	if u.numbering {
		return wideSpan{}, u.notOfIntervals()
	}
	count, _ := strconv.ParseInt(fields[2], 10, 64)
	fraction, _ := strconv.ParseFloat("0"+fields[3], 64)
	var rest value.Span
	switch months := fraction * float64(u.months); {
	case u.months >= 12:
		rest.Months = int32(math.Round(months))
	case u.months == 3:
		rest.Months, rest.Days = int32(months), int32(math.Round((months-math.Trunc(months))*value.DaysPerMonth))
	case u.months == 1 || u.micros == microsPerWeek:
		days := months*value.DaysPerMonth + fraction*float64(u.micros/value.MicrosPerDay)
		rest.Days, rest.Micros = int32(days), int64(math.Round((days-math.Trunc(days))*value.MicrosPerDay))
	case u.micros > 1:
		rest.Micros = int64(math.Round(fraction * float64(u.micros)))
	}
	sign := signOf(fields[1])
	return u.times(sign * count).plus(scaled(rest, sign)), nil
}
