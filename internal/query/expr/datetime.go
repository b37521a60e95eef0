package expr

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// appendDay appends a date as a cast to a string formats it. The year before 1 is 1 BC.
func appendDay(dst []byte, t time.Time) []byte {
	year, month, day := t.Date()
	if year < 1 {
		return fmt.Appendf(dst, "%04d-%02d-%02d (BC)", 1-year, month, day)
	}
	return appendPair(append(appendPair(append(appendPadded(dst, year, 4), '-'), int(month)), '-'), day)
}

// appendClock appends the time of day of a timestamp. A fraction of a second has no zeros at its end.
func appendClock(dst []byte, timestamp int64) []byte {
	micros := sinceMidnight(timestamp)
	seconds, fraction := int(micros/microsPerSecond), int(micros%microsPerSecond)
	dst = appendPair(append(appendPair(append(appendPair(dst, seconds/3600), ':'), seconds/60%60), ':'), seconds%60)
	if fraction == 0 {
		return dst
	}
	return bytes.TrimRight(appendPadded(append(dst, '.'), fraction, 6), "0")
}

// appendPair appends a number below 100 as two digits.
func appendPair(dst []byte, n int) []byte { return append(dst, '0'+byte(n)/10, '0'+byte(n)%10) }

// appendPadded appends a number with zeros before it up to so many digits, unless it is negative.
func appendPadded(dst []byte, n, digits int) []byte {
	switch {
	case digits == 2 && uint(n) < 100:
		return appendPair(dst, n)
	case digits == 4 && uint(n) < 10_000:
		return appendPair(appendPair(dst, n/100), n%100)
	}
	for digits--; digits > 0 && n >= 0 && int64(n) < value.Pow10[digits]; digits-- {
		dst = append(dst, '0')
	}
	return strconv.AppendInt(dst, int64(n), 10)
}

var (
	dayPattern   = regexp.MustCompile(`^(-?\d{1,7})([-/ ])(\d\d?)([-/ ])(\d\d?)( \(BC\))?(?:(?:T|\s+)(.+))?$`)
	clockPattern = regexp.MustCompile(`^(\d\d?):([0-5]?\d)(?::([0-5]?\d)(?:\.(\d{0,6})\d*)?)?\s*(?:Z|UTC|([-+])(\d\d)(?::?([0-5]\d))?)?$`)
)

// parseDateTime reads a date or a timestamp of any year, whose fields need no leading zeros.
func parseDateTime(text string, kind value.Kind) (int64, bool) {
	fields := dayPattern.FindStringSubmatch(text)
	if fields == nil || fields[2] != fields[4] {
		return 0, false
	}
	year, month, day := digits(fields[1]), time.Month(digits(fields[3])), digits(fields[5])
	if fields[6] != "" {
		if year = 1 - year; year > 0 {
			return 0, false
		}
	}
	t := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	sinceMidnight, ok := parseClock(fields[7])
	if !ok || t.Month() != month {
		return 0, false
	}
	if kind == value.Timestamp {
		t = t.Add(sinceMidnight)
	}
	v, err := value.OfTime(kind, t)
	return v.Int, err == nil
}

// parseClock returns the time from midnight in UTC to a time of day. The text may be empty.
func parseClock(text string) (time.Duration, bool) {
	fields := clockPattern.FindStringSubmatch(text)
	if fields == nil {
		return 0, text == ""
	}
	span := func(field string, unit time.Duration) time.Duration { return time.Duration(digits(field)) * unit }
	micros := fields[4] + strings.Repeat("0", 6-len(fields[4]))
	local := span(fields[1], time.Hour) + span(fields[2], time.Minute) + span(fields[3], time.Second) + span(micros, time.Microsecond)
	offset := span(fields[5]+fields[6], time.Hour) + span(fields[5]+fields[7], time.Minute)
	return local - offset, local <= 24*time.Hour
}

// digits returns the number in a field that a pattern has matched, or 0 if it has none.
func digits(field string) int {
	n, _ := strconv.Atoi(field)
	return n
}
