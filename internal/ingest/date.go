package ingest

import (
	"bytes"
	"time"

	"github.com/kivi-engine/kivi/internal/value"
)

// A moment is a date, with or without a time of day. It is read by hand,
// because trying layouts with time.Parse would be most of an import's time.
type moment struct {
	// micros counts from 1970, in UTC.
	micros int64
	// timed says that it has a time of day, and cut that nanoseconds were dropped from it.
	timed, cut bool
}

// readMoment takes 01/02/2024 only in a style that says which is the day.
func readMoment(text []byte, s style) (m moment, ok bool) {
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
		text = text[:gap]
	}
	day, ok := readNumericDay(text, s)
	if !ok {
		day, ok = readNamedDay(text)
	}
	m.micros += day.UnixMicro()
	return m, ok
}

func readNumericDay(text []byte, s style) (time.Time, bool) {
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
	case len(first) == 4 && separator == '.' && len(second)+len(third) < 4:
		// 2024.1.3 is a version.
	case len(first) == 4:
		year, month, day = first, second, third
	case s == dayFirst:
		day, month, year = first, second, third
	case s == monthFirst && separator != '.':
		month, day, year = first, second, third
	}
	if len(text) > 0 || len(year) != 4 || len(month) > 2 || len(day) > 2 {
		return time.Time{}, false
	}
	m, d := time.Month(atoi(month)), int(atoi(day))
	midnight := time.Date(int(atoi(year)), m, d, 0, 0, 0, 0, time.UTC)
	return midnight, time.January <= m && m <= time.December && d >= 1 && (d <= 28 || midnight.Day() == d)
}

var namedDayLayouts = []string{
	"2 Jan 2006", "2-Jan-2006", "Jan 2, 2006", "Jan 2 2006", "2 January 2006", "January 2, 2006", "January 2 2006",
}

func readNamedDay(text []byte) (time.Time, bool) {
	if len(text) < len("2 May 2006") || !isDigit(text[len(text)-1]) {
		return time.Time{}, false
	}
	for _, layout := range namedDayLayouts {
		if day, err := time.Parse(layout, string(text)); err == nil {
			return day, true
		}
	}
	return time.Time{}, false
}

// readClock reads h:mm[:ss[.fraction]][ AM|PM][zone] as a moment of the first day of 1970.
func readClock(text []byte) (m moment, ok bool) {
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
	if rest, found := cutAny(text, " AM", " am"); found && hour <= 12 {
		hour, text = hour%12, rest
	} else if rest, found := cutAny(text, " PM", " pm"); found && hour <= 12 {
		hour, text = hour%12+12, rest
	}
	offset, ok := readZone(text)
	m.micros += ((hour*60+minute-offset)*60 + second) * 1_000_000
	m.timed = true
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
