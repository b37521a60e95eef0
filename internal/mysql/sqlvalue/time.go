//go:build gms_pure_go

package sqlvalue

import (
	"bytes"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// time returns an argument that is a date or a timestamp.
func (c call) time(i int) time.Time { return c.args[i].Time() }

// moment returns the result, which is a date or a timestamp, or NULL outside the years that MySQL can store.
func (c call) moment(t time.Time) value.Value {
	m, ok := momentOf(t)
	switch {
	case !ok:
		return null
	case c.result.Kind == value.Date:
		return c.number((m.Micros - timeOfDay(m.Micros)) / day)
	default:
		return m.Value()
	}
}

func daysIn(year int, month time.Month) int {
	return time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
}

// shift adds a number of units, which are so many months or else so many microseconds. A day that the month lacks becomes its last.
func shift(t time.Time, count, months, micros int64) (_ time.Time, ok bool) {
	const mostYears = 10_000
	switch {
	case months == 0:
		most := mostYears * 366 * day / micros
		return time.UnixMicro(t.UnixMicro() + count*micros).UTC(), -most <= count && count <= most
	case count < -12*mostYears || count > 12*mostYears:
		return t, false
	}
	first := t.AddDate(0, int(count*months), 1-t.Day())
	return first.AddDate(0, 0, min(t.Day(), daysIn(first.Year(), first.Month()))-1), true
}

// monthsBetween counts the whole months from one time to another.
func monthsBetween(from, to time.Time) int64 {
	if to.Before(from) {
		return -monthsBetween(to, from)
	}
	months := int64(12*(to.Year()-from.Year()) + int(to.Month()-from.Month()))
	if int64(to.Day())*day+timeOfDay(to.UnixMicro()) < int64(from.Day())*day+timeOfDay(from.UnixMicro()) {
		months--
	}
	return months
}

// week returns the year and the number of a week under one of MySQL's eight modes. Bit 0 starts weeks on Monday. Bit 1 counts the days
// before the first week to the year before. Bit 2 switches between the two rules for the first week: it has four days of the year, or all.
func week(t time.Time, mode int64) (year, number int) {
	first := time.Weekday(mode & 1)
	start := func(year int) time.Time {
		last := 7
		if (mode&1 != 0) != (mode&4 != 0) {
			last = 4
		}
		in := time.Date(year, time.January, last, 0, 0, 0, 0, time.UTC)
		return in.AddDate(0, 0, -int(in.Weekday()-first+7)%7)
	}
	switch year = t.Year(); {
	case t.Before(start(year)) && mode&2 == 0:
		return year, 0
	case t.Before(start(year)):
		year--
	case mode&2 != 0 && !t.Before(start(year+1)):
		year++
	}
	return year, int(t.Sub(start(year))/(7*24*time.Hour)) + 1
}

// layouts has the letters of DATE_FORMAT for which package time has a layout.
var layouts = map[byte]string{
	'a': "Mon", 'b': "Jan", 'c': "1", 'd': "02", 'e': "2", 'H': "15", 'h': "03", 'I': "03", 'i': "04", 'j': "002", 'l': "3", 'M': "January",
	'm': "01", 'p': "PM", 'r': "03:04:05 PM", 'S': "05", 's': "05", 'T': "15:04:05", 'W': "Monday", 'Y': "2006", 'y': "06",
}

// zeroFields has the letters for the numbers of the zero date. It has no names and no weeks.
var zeroFields = map[byte]string{'c': "0", 'D': "0th", 'd': "00", 'e': "0", 'm': "00", 'Y': "0000", 'y': "00"}

func appendField(dst []byte, t time.Time, letter byte) []byte {
	if text, ok := zeroFields[letter]; ok && t.Equal(ZeroDate) {
		return append(dst, text...)
	}
	if layout, ok := layouts[letter]; ok {
		return t.AppendFormat(dst, layout)
	}
	if mode := bytes.IndexByte([]byte("UuVvXx"), letter); mode >= 0 {
		year, number := week(t, int64(mode-mode/4*2))
		if mode >= 4 {
			return fmt.Appendf(dst, "%04d", year)
		}
		return fmt.Appendf(dst, "%02d", number)
	}
	switch letter {
	case 'D':
		suffix := "th"
		if last := t.Day() % 10; t.Day()/10 != 1 && 1 <= last && last <= 3 {
			suffix = [...]string{"st", "nd", "rd"}[last-1]
		}
		return fmt.Append(dst, t.Day(), suffix)
	case 'f':
		return fmt.Appendf(dst, "%06d", t.Nanosecond()/1000)
	case 'k':
		return fmt.Append(dst, t.Hour())
	case 'w':
		return fmt.Append(dst, int(t.Weekday()))
	default:
		return append(dst, letter)
	}
}

func dateFormat(c call) value.Value {
	text, format := c.buffer, c.bytes(1)
	for i := 0; i < len(format); i++ {
		if format[i] == '%' && i+1 < len(format) {
			i++
			if c.time(0).Equal(ZeroDate) && bytes.IndexByte([]byte("abjMUuVvWwXx"), format[i]) >= 0 {
				return null
			}
			text = appendField(text, c.time(0), format[i])
		} else {
			text = append(text, format[i])
		}
	}
	if len(format) == 0 {
		return null
	}
	return c.text(text)
}

// shiftText is shift for a text, whose result has a time of day only if the text or the unit has one.
func shiftText(c call) value.Value {
	m, valid := ParseMoment(c.bytes(0))
	t, ok := shift(m.Value().Time(), c.int(1), c.int(2), c.int(3))
	shifted, fits := momentOf(t)
	if !valid || !ok || !fits {
		return null
	}
	shown := Type{Kind: Date}
	if m.Timed || c.int(3)%day != 0 {
		shown.Kind = Datetime
	}
	if shifted.Micros%second != 0 {
		shown.Scale = MostTimeScale
	}
	return c.text(shown.AppendText(c.buffer, shifted.Value()))
}

var timeFunctions = map[string]func(call) value.Value{
	"text_to_datetime": func(c call) value.Value {
		if m, ok := ParseMoment(c.bytes(0)); ok {
			return m.Value()
		}
		return null
	},
	"moment_digits": func(c call) value.Value { return c.text(momentDigits(c.bytes(0))) },
	"text_to_time": func(c call) value.Value {
		if micros, _, ok := ParseTime(c.bytes(0)); ok {
			return c.number(micros)
		}
		return null
	},
	// digits_of_time(text) leaves out the punctuation of a date or a time, but for its sign and its point.
	"digits_of_time": func(c call) value.Value {
		digits := c.buffer
		for i, b := range c.bytes(0) {
			if isDigit(b) || b == '.' || i == 0 {
				digits = append(digits, b)
			}
		}
		return c.text(digits)
	},
	"time_of_day": func(c call) value.Value { return c.number(timeOfDay(c.time(0).UnixMicro())) },
	// round_time(x, scale) is for a timestamp or a TIME.
	"round_time": func(c call) value.Value {
		unit := value.Pow10[MostTimeScale-c.int(1)]
		if c.result.Kind == value.Timestamp {
			return c.moment(c.time(0).Round(time.Duration(unit) * time.Microsecond))
		}
		return c.number(int64(time.Duration(c.int(0)).Round(time.Duration(unit))))
	},
	// shift(x, count, months, micros)
	"shift": func(c call) value.Value {
		if t, ok := shift(c.time(0), c.int(1), c.int(2), c.int(3)); ok {
			return c.moment(t)
		}
		return null
	},
	"shift_text": shiftText,
	// units_between(from, to, months, micros)
	"units_between": func(c call) value.Value {
		if c.int(2) != 0 {
			return c.number(monthsBetween(c.time(0), c.time(1)) / c.int(2))
		}
		return c.number((c.time(1).UnixMicro() - c.time(0).UnixMicro()) / c.int(3))
	},
	"week": func(c call) value.Value {
		_, number := week(c.time(0), c.int(1))
		return c.number(int64(number))
	},
	"yearweek": func(c call) value.Value {
		year, number := week(c.time(0), c.int(1)|2)
		return c.number(int64(100*year + number))
	},
	"date_format": dateFormat,
}
