//go:build gms_pure_go

package sqlvalue

import (
	"bytes"
	"strconv"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// These are microseconds.
const (
	second = 1_000_000
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour
	// mostTime is the greatest TIME.
	mostTime = 839*hour - second
)

// Moment is a date, with a time of day.
type Moment struct {
	Micros int64
	// Timed says that the text had a time of day, and Scale counts its decimal places.
	Timed bool
	Scale int
	// Trailed says that something else followed.
	Trailed bool
}

// Value returns the moment as a timestamp.
func (m Moment) Value() value.Value {
	return value.Value{Type: value.Type{Kind: value.Timestamp}, Int: m.Micros}
}

// momentOf reports false for a time outside the years that MySQL can store.
func momentOf(t time.Time) (Moment, bool) {
	return Moment{Micros: t.UnixMicro()}, 1 <= t.Year() && t.Year() <= 9999
}

func isSeparator(c byte) bool {
	return c > ' ' && c < 0x7F && !isDigit(c) && (c|0x20 < 'a' || c|0x20 > 'z')
}

// readFraction reads the decimal places of seconds, if text starts with a point. It rounds them to microseconds.
func readFraction(text []byte) (micros int64, scale int) {
	if len(text) == 0 || text[0] != '.' {
		return 0, 0
	}
	n := numeral{fraction: text[1 : 1+countDigits(text[1:])]}
	x, _ := n.unscaled(MostTimeScale)
	return x.Int64(), min(len(n.fraction), MostTimeScale)
}

// ParseMoment reads a date, or a date with a time. As in MySQL, any punctuation or none may part its fields, and anything may follow them.
func ParseMoment(text []byte) (_ Moment, ok bool) {
	text = bytes.TrimLeft(text, blanks)
	var fields [6]int
	count, yearDigits, run := 0, countDigits(text), countDigits(text)
	joined := run == len(text) || run > 4 && (text[run] == '.' || text[run] == 'T')
	if joined {
		if yearDigits = 2; run == 4 || run == 8 || run >= 14 {
			yearDigits = 4
		}
	}
	for ; count < len(fields) && countDigits(text) > 0; count++ {
		width := countDigits(text)
		if joined {
			if width = min(width, 2); count == 0 {
				width = min(yearDigits, run)
			}
		}
		fields[count], _ = strconv.Atoi(string(text[:width]))
		for text = text[width:]; count < len(fields)-1 && len(text) > 0; text = text[1:] {
			if !isSeparator(text[0]) && (count != 2 || text[0] != ' ' && text[0] != 'T') {
				break
			}
		}
	}
	if yearDigits == 2 {
		fields[0] += 2000 - 100*min(fields[0]/70, 1)
	}
	t := time.Date(fields[0], time.Month(fields[1]), fields[2], fields[3], fields[4], fields[5], 0, time.UTC)
	if [6]int{t.Year(), int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second()} != fields {
		return Moment{}, false
	}
	var micros int64
	var scale int
	if count == len(fields) {
		micros, scale = readFraction(text)
	}
	m, ok := momentOf(t.Add(time.Duration(micros) * time.Microsecond))
	if scale > 0 {
		text = text[1+countDigits(text[1:]):]
	}
	m.Timed, m.Scale, m.Trailed = count > 3, scale, len(bytes.TrimLeft(text, blanks)) > 0
	return m, ok
}

// momentDigits returns the text of a number as ParseMoment takes it, with the zeros that a number lacks at its start.
func momentDigits(number []byte) []byte {
	digits := countDigits(number)
	for _, width := range []int{6, 8, 12, 14} {
		// A year of four digits starts with no zero.
		if 0 < digits && digits <= width && digits != 7 && digits != 13 {
			return append(bytes.Repeat([]byte{'0'}, width-digits), number...)
		}
	}
	return nil
}

// ParseTime reads a TIME as [-][days ]hours[:minutes[:seconds]], as digits that end in the seconds, or from a date with a time. It returns
// its microseconds, and its decimal places.
func ParseTime(text []byte) (micros int64, scale int, ok bool) {
	text = bytes.Trim(text, blanks)
	const leastMomentBytes = 12
	if m, ok := ParseMoment(text); ok && m.Timed && len(text) >= leastMomentBytes && (countDigits(text) >= leastMomentBytes || bytes.ContainsRune(text, ' ')) {
		return timeOfDay(m.Micros), m.Scale, true
	}
	text, negative := bytes.CutPrefix(text, []byte{'-'})
	next := func() int64 {
		n, _ := strconv.ParseInt(string(text[:countDigits(text)]), 10, 32)
		text = text[countDigits(text):]
		return n
	}
	follows := func(c byte) (found bool) {
		if found = len(text) > 1 && text[0] == c && isDigit(text[1]); found {
			text = text[1:]
		}
		return found
	}
	if countDigits(text) == 0 {
		return 0, 0, false
	}
	hours, minutes, seconds := next(), int64(0), int64(0)
	hasDays := follows(' ')
	if hasDays {
		hours = 24*hours + next()
	}
	if follows(':') {
		if minutes = next(); follows(':') {
			seconds = next()
		}
	} else if !hasDays {
		hours, minutes, seconds = hours/10000, hours/100%100, hours%100
	}
	micros, scale = readFraction(text)
	if micros = min(min(hours, 839)*hour+minutes*minute+seconds*second+micros, mostTime); negative {
		micros = -micros
	}
	return micros, scale, minutes < 60 && seconds < 60
}

func timeOfDay(micros int64) int64 { return (micros%day + day) % day }
