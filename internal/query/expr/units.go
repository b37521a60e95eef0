package expr

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

const (
	microsPerSecond = 1_000_000
	microsPerMinute = 60 * microsPerSecond
	microsPerHour   = 60 * microsPerMinute
	microsPerWeek   = 7 * value.MicrosPerDay
)

// unit is a unit of time, or a way to number the days or weeks, that a function takes by name.
type unit struct {
	// names has the spellings, between spaces. The first is the usual one.
	names string
	// The unit's length is either months or micros. An era and a time zone have none.
	months, micros int64
	// within is the length of the unit in which a unit below a day is counted.
	within int64
	// ofDay returns the part of a date that has this name. It is nil for the units below a day, and those with a fraction.
	ofDay func(time.Time) int
	// numbering marks what is not a unit of an interval.
	numbering bool
}

var (
	epochUnit   = &unit{names: "epoch", micros: microsPerSecond, numbering: true}
	julianUnit  = &unit{names: "julian jd", micros: value.MicrosPerDay, numbering: true}
	isoYearUnit = &unit{names: "isoyear", months: 12, ofDay: isoYear, numbering: true}
)

var units = []*unit{
	{names: "millennium millennia millenniums millenium mil mils", months: 12_000, ofDay: countedFromOne(1000)}, //nolint:misspell // DuckDB takes the name with one n too.
	{names: "century centuries cent c", months: 1200, ofDay: countedFromOne(100)},
	{names: "decade decades dec decs", months: 120, ofDay: func(t time.Time) int { return t.Year() / 10 }},
	{names: "year years yr yrs y", months: 12, ofDay: time.Time.Year},
	{names: "quarter quarters", months: 3, ofDay: func(t time.Time) int { return int(t.Month()+2) / 3 }},
	{names: "month months mon mons", months: 1, ofDay: func(t time.Time) int { return int(t.Month()) }},
	{names: "week weeks w weekofyear", micros: microsPerWeek, ofDay: isoWeek},
	{names: "day days d dayofmonth", micros: value.MicrosPerDay, ofDay: time.Time.Day},
	{names: "hour hours hr hrs h", micros: microsPerHour, within: value.MicrosPerDay},
	{names: "minute minutes min mins m", micros: microsPerMinute, within: microsPerHour},
	{names: "second seconds sec secs s", micros: microsPerSecond, within: microsPerMinute},
	{names: "millisecond milliseconds msecond mseconds msec msecs ms", micros: 1000, within: microsPerMinute},
	{names: "microsecond microseconds usecond useconds usec usecs us", micros: 1, within: microsPerMinute},
	{names: "dayofweek dow weekday", micros: value.MicrosPerDay, ofDay: func(t time.Time) int { return int(t.Weekday()) }, numbering: true},
	{names: "isodow", micros: value.MicrosPerDay, ofDay: isoWeekday, numbering: true},
	{names: "dayofyear doy", micros: value.MicrosPerDay, ofDay: time.Time.YearDay, numbering: true},
	{names: "yearweek", micros: microsPerWeek, ofDay: yearWeek, numbering: true},
	{names: "era", ofDay: func(t time.Time) int { return int(kernel.Bit(t.Year() > 0)) }, numbering: true},
	{names: "timezone timezone_hour timezone_minute", ofDay: func(time.Time) int { return 0 }, numbering: true},
	epochUnit, julianUnit, isoYearUnit,
}

var unitsByName = sync.OnceValue(func() map[string]*unit {
	byName := map[string]*unit{}
	for _, u := range units {
		for name := range strings.FieldsSeq(u.names) {
			byName[name] = u
		}
	}
	return byName
})

func unitNamed(name string) (*unit, error) {
	if u := unitsByName()[strings.ToLower(name)]; u != nil {
		return u, nil
	}
	return nil, fmt.Errorf("there is no unit %.40q; the units are year, quarter, month, week, day, hour, minute, second and the like", name)
}

func (u *unit) String() string {
	name, _, _ := strings.Cut(u.names, " ")
	return name
}

// needLength returns an error unless time can be counted in u.
func (u *unit) needLength() error {
	if u.months == 0 && u.micros == 0 {
		return fmt.Errorf("the unit %s has no length", u)
	}
	return nil
}

func (u *unit) notOfIntervals() error { return fmt.Errorf("an interval has no unit %s", u) }

// countedFromOne numbers the periods of so many years, of which the first starts with the year 1, and the one before it is -1.
func countedFromOne(years int) func(time.Time) int {
	return func(t time.Time) int {
		if t.Year() > 0 {
			return (t.Year()-1)/years + 1
		}
		return t.Year()/years - 1
	}
}

func isoYear(t time.Time) int {
	year, _ := t.ISOWeek()
	return year
}

func isoWeek(t time.Time) int {
	_, week := t.ISOWeek()
	return week
}

func isoWeekday(t time.Time) int { return int(t.Weekday()+6)%7 + 1 }

func yearWeek(t time.Time) int {
	year, week := t.ISOWeek()
	if year <= 0 {
		week = -week
	}
	return year*100 + week
}

// unitBuilder builds a function of a known unit from its other arguments.
type unitBuilder func(name string, u *unit, args []*Expr) (*Expr, error)

// withUnit builds a function whose first argument names a unit. If that is not a constant, the function is a CASE over all units.
func withUnit(b unitBuilder) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		named, err := expect(name, args[0], stringType)
		if err != nil {
			return nil, err
		}
		if v, ok := named.Constant(); ok && !v.IsNull() {
			u, err := unitNamed(v.String())
			if err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
			return b(name, u, args[1:])
		}
		var branches []*Expr
		positions := map[*unit]int64{}
		position := fallible(build(intType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			u, err := unitNamed(string(args[0].Data))
			if _, ok := positions[u]; !ok && err == nil {
				err = fmt.Errorf("%s does not take the unit %s here", name, u)
			}
			return intOf(positions[u]), err
		}), "unit("+named.text+" OF "+callText(name, args[1:])+")", named))
		for i, u := range units {
			var result *Expr
			if result, err = b(name, u, args[1:]); err == nil {
				positions[u] = int64(i)
				branches = append(branches, memberOf(position, equal.to(value.OfInt(int64(i)))), result)
			} else if i == 0 {
				return nil, err // Every function takes the first unit, so the fault is in another argument.
			}
		}
		return choose(append(branches, Const(value.Value{})))
	}
}

// unitText returns the text of a call that has a unit as its first argument.
func unitText(name string, u *unit, args ...*Expr) string {
	return name + "('" + u.String() + "', " + JoinTexts(args, ", ") + ")"
}
