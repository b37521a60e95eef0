package expr

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// A formatField is a placeholder for a value in the format of printf or format, with the text that comes before it.
type formatField struct {
	before string
	// argument counts from 1. It is 0 in the last placeholder, which has only text.
	argument int
	// verb is a letter such as d or f, or 0 for the usual text of the value. precision is -1 if there is none.
	verb             byte
	width, precision int
	// align is <, > or ^, or 0 for numbers on the right and all else on the left. sign stands before a number that is not negative.
	align      byte
	fill, sign string
	// zeros fills a number after its sign, and commas groups its thousands.
	zeros, commas bool
	// unsigned writes the bits of a negative integer, in a base other than 10.
	unsigned bool
}

// Widths and precisions have at most three digits, which keeps a result small.
var (
	printfPattern = regexp.MustCompile(`^%(?:([1-9]\d{0,3})\$)?([-+ 0,]*)(\d{0,3})(\.\d{0,3})?l{0,2}([sdixXobcfeEgG])`)
	bracesPattern = regexp.MustCompile(`^\{(\d{0,4})(?::(?:([^{}]?)([<>^]))?([+ ]?)(0?)(\d{0,3})(,?)(\.\d{1,3})?([sdxXobcfeEgG]?))?\}`)
)

func parsePrintf(format string) ([]formatField, error) {
	return parseFormat(format, "%", printfPattern, func(m []string) formatField {
		p := formatField{argument: digits(m[1]), verb: m[5][0], width: digits(m[3]), precision: precisionOf(m[4]), align: '>', fill: " ", unsigned: true}
		for _, sign := range []string{" ", "+"} {
			if strings.Contains(m[2], sign) {
				p.sign = sign
			}
		}
		if p.zeros, p.commas = strings.Contains(m[2], "0"), strings.Contains(m[2], ","); strings.Contains(m[2], "-") {
			p.align, p.zeros = '<', false
		}
		return p
	})
}

func parseBraces(format string) ([]formatField, error) {
	return parseFormat(format, "{}", bracesPattern, func(m []string) formatField {
		p := formatField{
			fill: cmp.Or(m[2], " "), align: cmp.Or(m[3], "\x00")[0], sign: m[4], zeros: m[5] != "", width: digits(m[6]), commas: m[7] != "",
			precision: precisionOf(m[8]), verb: cmp.Or(m[9], "\x00")[0],
		}
		if m[1] != "" {
			p.argument = digits(m[1]) + 1
		}
		return p
	})
}

func precisionOf(field string) int {
	if field == "" {
		return -1
	}
	return digits(field[len("."):])
}

// parseFormat cuts a format at its special characters. Each of those is doubled, or starts a placeholder that matches pattern.
func parseFormat(format, special string, pattern *regexp.Regexp, read func(match []string) formatField) (all []formatField, _ error) {
	var text strings.Builder
	for unnumbered := 0; ; {
		at := strings.IndexAny(format, special)
		if at < 0 {
			return append(all, formatField{before: text.String() + format}), nil
		}
		text.WriteString(format[:at])
		if format = format[at:]; len(format) > 1 && format[1] == format[0] {
			text.WriteByte(format[0])
			format = format[2:]
			continue
		}
		match := pattern.FindStringSubmatch(format)
		if match == nil {
			return nil, fmt.Errorf("%.20q does not start with a placeholder; write %q twice for the character itself", format, format[:1])
		}
		p := read(match)
		if p.before = text.String(); p.argument == 0 {
			unnumbered++
			p.argument = unnumbered
		}
		if all, format = append(all, p), format[len(match[0]):]; unnumbered != 0 && unnumbered != len(all) {
			return nil, errors.New("either all placeholders have the number of their argument, or none")
		}
		text.Reset()
	}
}

// formatting builds printf or format. As in DuckDB, a decimal is written as a float.
func formatting(parse func(format string) ([]formatField, error)) builder {
	return failing(func(name string, args []*Expr) (_ *Expr, err error) {
		args = slices.Clone(args)
		for i := 0; i < len(args) && err == nil; i++ {
			switch t := args[i].Type; {
			case i == 0:
				args[i], err = expect(name, args[i], stringType)
			case t.Kind.IsDecimal():
				args[i] = toFloat(args[i])
			case t != intType && t != floatType && t != boolType:
				args[i], err = Cast(args[i], stringType)
			}
		}
		if err != nil {
			return nil, err
		}
		if format, ok := constants(args[:1]); ok {
			placeholders, err := parse(string(format[0].Data))
			if err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
			return formatted(name, args, func(string) ([]formatField, error) { return placeholders, nil }), nil
		}
		return formatted(name, args, parse), nil
	})
}

func formatted(name string, args []*Expr, parse func(format string) ([]formatField, error)) *Expr {
	op := rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		placeholders, err := parse(rawbytes.String(args[0].Data))
		for i := 0; i < len(placeholders) && err == nil; i++ {
			p := &placeholders[i]
			switch buffer = append(buffer, p.before...); {
			case p.argument >= len(args):
				err = fmt.Errorf("the format needs %d values, and has %d", p.argument, len(args)-1)
			case len(buffer) > maxVectorBytes:
				err = errLongText
			case p.argument > 0:
				buffer, err = p.appendPadded(buffer, args[p.argument])
			}
		}
		return stringOf(buffer), err
	})
	return lengthened(build(stringType, op, callText(name, args), args...), totalWidth(args))
}

func (p *formatField) appendPadded(dst []byte, v value.Value) ([]byte, error) {
	var scratch [64]byte
	text, isNumber, err := p.appendValue(scratch[:0], v)
	missing, align := max(p.width-countCharacters(text), 0), cmp.Or(p.align, '<')
	if isNumber {
		align = cmp.Or(p.align, '>')
	}
	before, fill := 0, p.fill
	switch {
	case isNumber && p.zeros:
		unsigned := bytes.TrimLeft(text, "+- ")
		dst, text, before, fill = append(dst, text[:len(text)-len(unsigned)]...), unsigned, missing, "0"
	case align == '>':
		before = missing
	case align == '^':
		before = missing / 2
	}
	dst = append(append(dst, strings.Repeat(fill, before)...), text...)
	return append(dst, strings.Repeat(fill, missing-before)...), err
}

var integerBases = map[byte]int{0: 10, 'd': 10, 'i': 10, 'x': 16, 'X': 16, 'o': 8, 'b': 2}

func (p *formatField) appendValue(dst []byte, v value.Value) (_ []byte, isNumber bool, _ error) {
	switch base := integerBases[p.verb]; {
	case (v.Type == stringType || v.Type == boolType) && (p.verb == 0 || p.verb == 's'):
		if dst = appendText(dst, &v); p.precision >= 0 {
			dst = firstCharacters(dst, int64(p.precision))
		}
		return dst, false, nil
	case v.Type == intType && p.verb == 'c':
		c, err := character([]value.Value{v}, dst)
		return c.data, false, err
	case (v.Type == intType || v.Type == boolType) && base != 0 && (p.unsigned || p.precision < 0):
		size, negative := uint64(v.Int), v.Int < 0 && (base == 10 || !p.unsigned)
		if negative {
			size = -size
		}
		number := strconv.FormatUint(size, base)
		if p.verb == 'X' {
			number = strings.ToUpper(number)
		}
		return p.appendNumber(dst, negative, strings.Repeat("0", max(p.precision-len(number), 0))+number), true, nil
	case v.Type == floatType && (p.verb == 0 && p.precision < 0 || strings.IndexByte("feEgG", p.verb) >= 0):
		x, precision := v.Float(), p.precision
		if precision < 0 {
			precision = 6
		}
		number := string(appendFloat(nil, math.Abs(x)))
		if p.verb != 0 && math.Abs(x) <= math.MaxFloat64 {
			number = strconv.FormatFloat(math.Abs(x), p.verb, precision, 64)
		}
		return p.appendNumber(dst, math.Signbit(x) && !math.IsNaN(x), number), true, nil
	default:
		return nil, false, fmt.Errorf("value %d is of type %s, which its placeholder does not take; use d for integers, f, e or g for floats, and s for strings",
			p.argument, v.Type)
	}
}

// appendNumber adds the sign and the commas to a number.
func (p *formatField) appendNumber(dst []byte, negative bool, number string) []byte {
	if negative {
		dst = append(dst, '-')
	} else {
		dst = append(dst, p.sign...)
	}
	if !p.commas || integerBases[p.verb] > 10 {
		return append(dst, number...)
	}
	whole := len(number) - len(strings.TrimLeft(number, "0123456789"))
	for i := range whole {
		if i > 0 && (whole-i)%3 == 0 {
			dst = append(dst, ',')
		}
		dst = append(dst, number[i])
	}
	return append(dst, number[whole:]...)
}
