package importer

import (
	"bytes"
	"fmt"
	"regexp"
	"time"
	"unicode"

	"github.com/kivi-engine/kivi/internal/base/value"
)

const secondsPerDay = value.MicrosPerDay / 1_000_000

// A dateTime is a date, with or without a time of day. It is parsed by hand, because trying layouts with time.Parse would take most of an
// import's time.
type dateTime struct {
	// day counts from 1970, and micros from its midnight in UTC.
	day, micros int64
	// timed says that it has a time of day, and cut that nanoseconds were dropped from it.
	timed, cut bool
	// zoneless says that it has a time of day and no zone.
	zoneless bool
}

// instant returns the microseconds since 1970, if a timestamp holds them.
func (m dateTime) instant() (int64, bool) {
	const nearDays = 100_000_000
	if -nearDays < m.day && m.day < nearDays {
		return m.day*value.MicrosPerDay + m.micros, true
	}
	v, err := value.OfTime(value.Timestamp, time.Unix(m.day*secondsPerDay, m.micros*1000))
	return v.Int, err == nil
}

// readDateTime parses a date with an optional time. It accepts 01/02/2024 only in a style that says which number is the day.
func readDateTime(text []byte, s style) (m dateTime, ok bool) {
	if m, ok = readISO(text); ok {
		return m, true
	}
	if colon := bytes.IndexByte(text, ':'); colon >= 0 {
		gap := colon - 1
		for gap >= 0 && isDigit(text[gap]) {
			gap--
		}
		if gap < 0 || text[gap] != ' ' && text[gap] != 'T' {
			return m, false
		}
		if m, ok = readClock(text[gap+1:]); !ok {
			return m, false
		}
		text = bytes.TrimRight(text[:gap], ", ")
	}
	day, ok := readNumericDay(text, s)
	if !ok {
		day, ok = readNamedDay(text)
	}
	m.day = day.Unix() / secondsPerDay
	return m, ok && value.ValidDate(m.day)
}

func readNumericDay(text []byte, s style) (time.Time, bool) {
	text, beforeZero := cutAny(text, "-")
	first, text := cutDigits(text)
	if len(text) == 0 || text[0] != '-' && text[0] != '/' && text[0] != '.' {
		return time.Time{}, false
	}
	separator := text[0]
	second, text := cutDigits(text[1:])
	if len(text) == 0 || text[0] != separator {
		return time.Time{}, false
	}
	third, text := cutDigits(text[1:])

	var year, month, day []byte
	switch {
	case beforeZero || len(first) > 4:
		// Negative and long years are accepted only in the form that a query prints.
		if separator == '-' && len(first) <= 6 && (len(first) == 4 || len(first) > 4 && first[0] != '0') && len(second) == 2 && len(third) == 2 {
			year, month, day = first, second, third
		}
	case len(first) == 4 && separator == '.' && len(second)+len(third) < 4:
		// 2024.1.3 is a version.
	case len(first) == 4:
		year, month, day = first, second, third
	case s == dayFirst:
		day, month, year = first, second, third
	case s == monthFirst && separator != '.':
		month, day, year = first, second, third
	}
	if len(text) > 0 || len(year) < 4 || len(third) > 4 || len(month) > 2 || len(day) > 2 {
		return time.Time{}, false
	}
	y, m, d := int(atoi(year)), time.Month(atoi(month)), int(atoi(day))
	if beforeZero {
		y = -y
	}
	midnight := time.Date(y, m, d, 0, 0, 0, 0, time.UTC)
	return midnight, time.January <= m && m <= time.December && d >= 1 && (d <= 28 || midnight.Day() == d)
}

var namedDayLayouts = []string{
	"2 Jan 2006", "2-Jan-2006", "Jan 2, 2006", "Jan 2 2006", "2 January 2006", "January 2, 2006", "January 2 2006",
	"2/Jan/2006", "2Jan2006", "Jan-2-2006", "2. Jan 2006", "Jan. 2, 2006", "2 Jan, 2006", "2006-Jan-02",
	"Mon, 2 Jan 2006", "Mon Jan 2 2006", "Monday, January 2, 2006", "Monday, 2 January 2006",
}

func readNamedDay(text []byte) (time.Time, bool) {
	if len(text) < len("2May2006") || !isDigit(text[len(text)-1]) || !bytes.ContainsFunc(text, unicode.IsLetter) {
		return time.Time{}, false
	}
	for _, layout := range namedDayLayouts {
		if day, err := time.Parse(layout, string(text)); err == nil {
			return day, true
		}
	}
	return time.Time{}, false
}

// readClock parses h:mm[:ss[.fraction]][ AM|PM][zone] as a time on the first day of 1970.
func readClock(text []byte) (m dateTime, ok bool) {
	const microDigits = 6
	hours, text := cutDigits(text)
	minutes, text := cutDigits(text[1:])
	seconds := []byte("00")
	if rest, found := cutAny(text, ":"); found {
		seconds, text = cutDigits(rest)
		if rest, found := cutAny(text, ".", ","); found {
			var fraction []byte
			fraction, text = cutDigits(rest)
			kept := min(len(fraction), microDigits)
			m.micros = atoi(fraction[:kept]) * value.Pow10[microDigits-kept]
			m.cut = len(bytes.TrimRight(fraction, "0")) > microDigits
		}
	}
	hour, minute, second := atoi(hours), atoi(minutes), atoi(seconds)
	if len(hours) == 0 || len(hours) > 2 || len(minutes) != 2 || len(seconds) != 2 || hour > 23 || minute > 59 || second > 59 {
		return m, false
	}
	if rest, found := cutAny(text, " AM", " am", "AM", "am", "\u202fAM"); found && hour <= 12 {
		hour, text = hour%12, rest
	} else if rest, found := cutAny(text, " PM", " pm", "PM", "pm", "\u202fPM"); found && hour <= 12 {
		hour, text = hour%12+12, rest
	}
	offset, ok := readZone(text)
	m.micros += ((hour*60+minute-offset)*60 + second) * 1_000_000
	m.timed, m.zoneless = true, len(trim(text)) == 0
	return m, ok
}

// readZone returns the minutes that a zone is ahead of UTC. No zone means UTC.
func readZone(text []byte) (offset int64, ok bool) {
	text, _ = cutAny(text, " ")
	if len(text) == 0 || isOneOf(text, "z", "utc", "gmt") {
		return 0, true
	}
	rest, signed := cutAny(text, "+", "-")
	hours, rest := cutDigits(rest)
	minutes := []byte("00")
	if len(hours) == 4 {
		hours, minutes = hours[:2], hours[2:]
	} else if afterColon, found := cutAny(rest, ":"); found {
		minutes, rest = cutDigits(afterColon)
	}
	if offset = atoi(hours)*60 + atoi(minutes); text[0] == '-' {
		offset = -offset
	}
	return offset, signed && len(rest) == 0 && len(hours) == 2 && len(minutes) == 2 && atoi(hours) <= 23 && atoi(minutes) <= 59
}

// daysBefore counts the days before each month of a common year.
var daysBefore = [13]int64{0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365}

// twoDigits returns a number too large for any part of a date if its bytes are not digits.
func twoDigits(high, low byte) int64 {
	if high-'0' > 9 || low-'0' > 9 {
		return 1 << 20
	}
	return int64(high-'0')*10 + int64(low-'0')
}

// readISO is the fast path for what programs write: 2024-01-31, optionally followed by 10:30:00.25 in UTC.
func readISO(t []byte) (m dateTime, ok bool) {
	const dateBytes, secondsBytes, daysBefore1970 = 10, 19, 719_162
	if len(t) < dateBytes || t[4] != '-' || t[7] != '-' {
		return m, false
	}
	year, month, day := twoDigits(t[0], t[1])*100+twoDigits(t[2], t[3]), twoDigits(t[5], t[6]), twoDigits(t[8], t[9])
	// The 29th of February takes the slow way.
	if year < 1 || year > 9999 || month < 1 || month > 12 || day < 1 || day > daysBefore[month]-daysBefore[month-1] {
		return m, false
	}
	leapYears := uint32(year)
	if month <= 2 {
		leapYears--
	}
	m.day = (year-1)*365 + int64(leapYears/4-leapYears/100+leapYears/400) + daysBefore[month-1] + day - 1 - daysBefore1970
	if len(t) == dateBytes {
		return m, true
	}
	if len(t) < secondsBytes || t[10] != 'T' && t[10] != ' ' || t[13] != ':' || t[16] != ':' {
		return m, false
	}
	hour, minute, second := twoDigits(t[11], t[12]), twoDigits(t[14], t[15]), twoDigits(t[17], t[18])
	m.micros, m.timed = ((hour*60+minute)*60+second)*1_000_000, true
	rest := t[secondsBytes:]
	if len(rest) > 1 && rest[0] == '.' {
		rest = rest[1:]
		for unit := int64(100_000); unit > 0 && len(rest) > 0 && isDigit(rest[0]); unit /= 10 {
			m.micros, rest = m.micros+unit*int64(rest[0]-'0'), rest[1:]
		}
	}
	m.zoneless = len(rest) == 0
	return m, hour <= 23 && minute <= 59 && second <= 59 && (len(rest) == 0 || len(rest) == 1 && rest[0] == 'Z')
}

// firstShortYear is the earliest that two digits stand for, as in POSIX.
const firstShortYear = 1969

var (
	shortYearDate = regexp.MustCompile(`^(\d\d?[/.]\d\d?[/.]|\d\d?[- ]\pL{3}[- ])(\d\d)($| .*)`)
	compactDate   = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)$`)
)

// readAbbreviated parses 1/31/24, 31-Jan-24 and 20240131, which are dates only if the user says so.
func readAbbreviated(text []byte, s style) (m dateTime, shortYear, ok bool) {
	if parts := compactDate.FindSubmatch(text); parts != nil {
		m, ok = readDateTime(fmt.Appendf(nil, "%s-%s-%s", parts[1], parts[2], parts[3]), s)
	} else if parts := shortYearDate.FindSubmatch(text); parts != nil {
		year := firstShortYear + (2000+atoi(parts[2])-firstShortYear)%100
		m, ok = readDateTime(fmt.Appendf(nil, "%s%d%s", parts[1], year, parts[3]), s)
		shortYear = ok
	}
	return m, shortYear, ok
}

// hasShortYear reports whether text is likely a date with a year of two digits. 1.2.10 is more likely a version.
func hasShortYear(text []byte) (m dateTime, likely bool) {
	for _, s := range stylesOf(value.Date) {
		if m, short, _ := readAbbreviated(text, s); short {
			return m, !bytes.Contains(text[:3], []byte("."))
		}
	}
	return m, false
}
