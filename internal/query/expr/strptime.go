package expr

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

func parseTime(orNull bool) builder {
	return failing(func(name string, args []*Expr) (*Expr, error) {
		args, err := expectAll(name, args, stringType, stringType)
		if err != nil {
			return nil, err
		}
		return withFormat(name, timestampType, args, func(format timeFormat, text *value.Value, _ []byte) (outcome, error) {
			micros, ok := format.parse(rawbytes.String(text.Data))
			switch {
			case ok:
				return timestampOf(micros, true)
			case orNull:
				return outcome{}, errNull
			default:
				return outcome{}, fmt.Errorf("%.60q is not a time in that format", text.Data)
			}
		})
	})
}

const whiteSpace = " \t\n\v\f\r"

// timeFields holds the fields that have been read, by their letters. A name counts as its number, and a zone as minutes east of UTC.
type timeFields struct {
	values ['z' + 1]int32
	has    ['z' + 1]bool
}

func (f *timeFields) set(letter byte, n int) { f.values[letter], f.has[letter] = int32(n), true }

func (f *timeFields) get(letter byte, otherwise int) int {
	if f.has[letter] {
		return int(f.values[letter])
	}
	return otherwise
}

func (format timeFormat) parse(text string) (micros int64, ok bool) {
	var fields timeFields
	isSpace := func(d directive) bool { return d.literal && strings.IndexByte(whiteSpace, d.letter) >= 0 }
	text = strings.TrimLeft(text, whiteSpace)
	for i, d := range format {
		switch {
		case isSpace(d):
			rest := strings.TrimLeft(text, whiteSpace)
			text, ok = rest, len(rest) < len(text) || i == 0 || isSpace(format[i-1])
		case d.literal:
			ok = text != "" && text[0] == d.letter
			text = text[min(1, len(text)):]
		default:
			text, ok = fields.read(d.letter, text)
		}
		if !ok {
			return 0, false
		}
	}
	if strings.TrimLeft(text, whiteSpace) != "" {
		return 0, false
	}
	return fields.timestamp()
}

var offsetPattern = regexp.MustCompile(`^([-+])(\d\d)(?::?(\d\d))?`)

// read takes one field from the start of text.
func (f *timeFields) read(letter byte, text string) (rest string, ok bool) {
	switch letter {
	case 'a', 'A':
		return f.readName('a', text, 7, letter == 'a', func(i int) string { return time.Weekday(i - 1).String() })
	case 'b', 'B':
		return f.readName('m', text, 12, letter == 'b', func(i int) string { return time.Month(i).String() })
	case 'p':
		return f.readName('p', text, 2, false, func(i int) string { return [...]string{"AM", "PM"}[i-1] })
	case 'Z':
		return f.readName('Z', text, 2, false, func(i int) string { return [...]string{"UTC", "GMT"}[i-1] })
	case 'z':
		match := offsetPattern.FindStringSubmatch(text)
		if match == nil {
			return "", false
		}
		f.set('z', int(signOf(match[1]))*(digits(match[2])*60+digits(match[3])))
		return text[len(match[0]):], true
	}
	field, n, size := numericFields[letter], 0, 0
	for ; size < min(field.digits, len(text)) && text[size]-'0' <= 9; size++ {
		n = n*10 + int(text[size]-'0')
	}
	switch ok = size > 0 && field.least <= n && n <= field.most; letter {
	case 'f', 'g', 'n':
		f.set('n', n*int(value.Pow10[9-size]))
	case 'y':
		f.set('Y', 1969+(n+31)%100)
	case 'I':
		f.set('H', n)
	default:
		f.set(letter, n)
	}
	return text[size:], ok
}

// readName reads one of the names from 1 to count, in any case, or its first three letters if short is set.
func (f *timeFields) readName(letter byte, text string, count int, short bool, nameOf func(int) string) (rest string, ok bool) {
	for i := 1; i <= count; i++ {
		name := nameOf(i)
		if short {
			name = name[:3]
		}
		if len(text) >= len(name) && strings.EqualFold(text[:len(name)], name) {
			f.set(letter, i)
			return text[len(name):], true
		}
	}
	return "", false
}

func (f *timeFields) timestamp() (int64, bool) {
	days, ok := f.day()
	hour := f.get('H', 0)
	if f.has['p'] {
		ok, hour = ok && hour <= 12, hour%12+12*(f.get('p', 1)-1)
	}
	seconds := int64(hour*3600 + (f.get('M', 0)-f.get('z', 0))*60 + f.get('S', 0))
	return days*value.MicrosPerDay + seconds*microsPerSecond + int64(f.get('n', 0)/1000), ok
}

// day returns the days since 1970. A month and a day come before a day of the year, and that before a week.
func (f *timeFields) day() (int64, bool) {
	year := int64(f.get('Y', f.get('G', 1900)))
	newYear, _ := dayNumber(year, 1, 1)
	weekday := int64(timeOf(dateType, newYear).Weekday())
	fromMonday := int64(f.get('u', f.get('w', 1))+6) % 7
	switch {
	case f.has['m'] || f.has['d']:
		return dayNumber(year, int64(f.get('m', 1)), int64(f.get('d', 1)))
	case f.has['j']:
		return newYear + int64(f.get('j', 1)) - 1, true
	case f.has['U']:
		return newYear + (7-weekday)%7 + int64(7*(f.get('U', 0)-1)+f.get('w', f.get('u', 0)%7)), true
	case f.has['W']:
		return newYear + (8-weekday)%7 + int64(7*(f.get('W', 0)-1)) + fromMonday, true
	case f.has['V'] || f.has['G'] && !f.has['Y']:
		// The first week is the one that has the 4th of January.
		return newYear + 3 - (weekday+2)%7 + int64(7*(f.get('V', 1)-1)) + fromMonday, true
	default:
		return newYear, true
	}
}
