package value

import (
	"fmt"
	"math"
	"time"
)

const secondsPerDay = 24 * 60 * 60

// MicrosPerDay converts between a Date and a Timestamp.
const MicrosPerDay = secondsPerDay * 1_000_000

var (
	earliestTime = time.UnixMicro(math.MinInt64)
	latestTime   = time.UnixMicro(math.MaxInt64)
)

// OfTime returns t as a Timestamp, cut to microseconds, or as the Date that
// it shows in its own zone.
func OfTime(kind Kind, t time.Time) (Value, error) {
	if t.Before(earliestTime) || t.After(latestTime) {
		return Value{}, fmt.Errorf("the year %d is out of range for a %s", t.Year(), kind)
	}
	if kind == Date {
		year, month, day := t.Date()
		midnight := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
		return Value{Type: Type{Kind: Date}, Int: midnight.Unix() / secondsPerDay}, nil
	}
	return Value{Type: Type{Kind: Timestamp}, Int: t.UnixMicro()}, nil
}

// Time returns a Date or a Timestamp in UTC.
func (v Value) Time() time.Time {
	if v.Kind == Date {
		return time.Unix(v.Int*secondsPerDay, 0).UTC()
	}
	return time.UnixMicro(v.Int).UTC()
}

// These are the accepted layouts of a timestamp. One with seconds also accepts a fraction, and one without a zone means UTC.
var (
	layoutsWithT = []string{
		time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", "2006-01-02T15:04Z07:00",
		"2006-01-02T15:04:05Z07", "2006-01-02T15:04:05Z0700",
	}
	layoutsWithSpace = []string{
		time.DateTime, "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04", "2006-01-02 15:04Z07:00",
		"2006-01-02 15:04:05Z07", "2006-01-02 15:04:05Z0700",
	}
)

func parseTimestamp(text string) (t time.Time, err error) {
	const separator = len(time.DateOnly)
	if len(text) <= separator {
		return time.Parse(time.DateOnly, text)
	}
	layouts := layoutsWithSpace
	if text[separator] == 'T' {
		layouts = layoutsWithT
	}
	for _, layout := range layouts {
		if t, err = time.Parse(layout, text); err == nil {
			break
		}
	}
	return t, err
}
