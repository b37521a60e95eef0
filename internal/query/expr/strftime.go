package expr

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// timeFormat is a format of strftime and strptime.
type timeFormat []directive

// directive is a field, or one byte that stands for itself.
type directive struct {
	letter            byte
	literal, unpadded bool
}

// numericField is a field of a time that is written as a number.
type numericField struct {
	digits, least, most int
	of                  func(time.Time) int
}

var numericFields = [...]numericField{
	'd': {2, 1, 31, time.Time.Day},
	'f': {6, 0, 999_999, func(t time.Time) int { return t.Nanosecond() / 1e3 }},
	'g': {3, 0, 999, func(t time.Time) int { return t.Nanosecond() / 1e6 }},
	'G': {4, 0, 9999, isoYear},
	'H': {2, 0, 23, time.Time.Hour},
	'I': {2, 1, 12, func(t time.Time) int { return (t.Hour()+11)%12 + 1 }},
	'j': {3, 1, 366, time.Time.YearDay},
	'm': {2, 1, 12, func(t time.Time) int { return int(t.Month()) }},
	'M': {2, 0, 59, time.Time.Minute},
	'n': {9, 0, 999_999_999, time.Time.Nanosecond},
	'S': {2, 0, 59, time.Time.Second},
	'u': {1, 1, 7, isoWeekday},
	'U': {2, 0, 53, func(t time.Time) int { return (t.YearDay() + 6 - int(t.Weekday())) / 7 }},
	'V': {2, 1, 53, isoWeek},
	'w': {1, 0, 6, func(t time.Time) int { return int(t.Weekday()) }},
	'W': {2, 0, 53, func(t time.Time) int { return (t.YearDay() + 7 - isoWeekday(t)) / 7 }},
	'y': {2, 0, 99, func(t time.Time) int { return max(t.Year(), -t.Year()) % 100 }},
	'Y': {4, 0, 9999, time.Time.Year},
}

// shorthands holds the directives that stand for others.
var shorthands = map[byte]string{'c': "%Y-%m-%d %H:%M:%S", 'x': "%Y-%m-%d", 'X': "%H:%M:%S", 'T': "%H:%M:%S", 'h': "%b"}

func compileFormat(dst timeFormat, text string) (timeFormat, error) {
	for i := 0; i < len(text); i++ {
		if text[i] != '%' {
			dst = append(dst, directive{letter: text[i], literal: true})
			continue
		}
		start, known := i, "aAbBdfgGHIjmMnpSuUVwWyYzZ"
		unpadded := strings.HasPrefix(text[i:], "%-")
		if unpadded {
			i, known = i+1, "dHIjmMSy"
		}
		switch i++; {
		case i == len(text):
			return nil, errors.New("a format can't end with %")
		case strings.IndexByte(known, text[i]) >= 0:
			dst = append(dst, directive{letter: text[i], unpadded: unpadded})
		case text[i] == '%' && !unpadded:
			dst = append(dst, directive{letter: '%', literal: true})
		case shorthands[text[i]] != "" && !unpadded:
			dst, _ = compileFormat(dst, shorthands[text[i]])
		default:
			return nil, fmt.Errorf("a format has no field %q", text[start:i+1])
		}
	}
	return dst, nil
}

func (format timeFormat) append(dst []byte, t time.Time) []byte {
	year, month, day := t.Date()
	for _, d := range format {
		switch {
		case d.literal:
			dst = append(dst, d.letter)
		case d.letter == 'Y':
			dst = appendPadded(dst, year, 4)
		case d.letter == 'm' && !d.unpadded:
			dst = appendPair(dst, int(month))
		case d.letter == 'd' && !d.unpadded:
			dst = appendPair(dst, day)
		case d.letter == 'a':
			dst = append(dst, t.Weekday().String()[:3]...)
		case d.letter == 'A':
			dst = append(dst, t.Weekday().String()...)
		case d.letter == 'b':
			dst = append(dst, t.Month().String()[:3]...)
		case d.letter == 'B':
			dst = append(dst, t.Month().String()...)
		case d.letter == 'p':
			dst = append(dst, "AP"[t.Hour()/12], 'M')
		case d.letter == 'z':
			dst = append(dst, "+00"...)
		case d.letter != 'Z':
			field := &numericFields[d.letter]
			if d.unpadded {
				dst = strconv.AppendInt(dst, int64(field.of(t)), 10)
			} else {
				dst = appendPadded(dst, field.of(t), field.digits)
			}
		}
	}
	return dst
}

// withFormat builds a function of a value and a format. It compiles the format once if that is a constant.
func withFormat(name string, result value.Type, args []*Expr, apply func(timeFormat, *value.Value, []byte) (outcome, error)) (*Expr, error) {
	compile := func(args []value.Value) (timeFormat, error) { return compileFormat(nil, string(args[0].Data)) }
	return prepared(name, result, args, args[1:], compile, func(format timeFormat, args []value.Value, buffer []byte) (outcome, error) {
		return apply(format, &args[0], buffer)
	})
}

func formatTime(name string, args []*Expr) (*Expr, error) {
	t, format := args[0], args[1]
	if temporal(format.Type) {
		t, format = format, t
	}
	t, err := temporalArg(name, t)
	if err != nil {
		return nil, err
	}
	if format, err = expect(name, format, stringType); err != nil {
		return nil, err
	}
	return growing(func(name string, args []*Expr) (*Expr, error) {
		return withFormat(name, stringType, args, func(format timeFormat, t *value.Value, buffer []byte) (outcome, error) {
			return stringOf(format.append(buffer, timeOf(t.Type, t.Int))), nil
		})
	}, 4)(name, []*Expr{t, format})
}
