package importer

import (
	"bytes"
	"math"
	"regexp"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// candidateTypes are the types that a column can be guessed to have, the narrowest first.
var candidateTypes = []Type{
	typeOf(value.Bool, anyStyle),
	typeOf(value.Int64, decimalPoint), typeOf(value.Int64, decimalComma),
	typeOf(value.Float64, decimalPoint), typeOf(value.Float64, decimalComma),
	typeOf(value.Date, dayFirst), typeOf(value.Date, monthFirst),
	typeOf(value.Timestamp, dayFirst), typeOf(value.Timestamp, monthFirst),
	typeOf(value.Bytes, anyStyle),
}

// sampleValues is how many values of each chunk decide whether a text column looks like another type.
const sampleValues = 32

// amount matches a number with a currency, a unit or accounting signs, such as $5, (7.75) or 12 kg. It stays text.
var amount = regexp.MustCompile(`^[-(\p{Sc} ]*\d[\d.,]*([-)%\p{Sc} ]*| [\pL°/]{1,4})$`)

func hasDigit(text []byte) bool { return bytes.ContainsAny(text, "0123456789") }

func looksTyped(text []byte) bool {
	if !hasDigit(text) {
		return false
	}
	_, shortYear := hasShortYear(text)
	return shortYear || isTyped(text) || amount.Match(text)
}

// isSure reports whether text, which parses as kind, can hardly be anything else. "Nan" may be a name, and "123 456" and "12345-01-02" may
// be codes.
func isSure(kind value.Kind, text []byte) bool {
	switch kind {
	case value.Int64, value.Float64, value.Decimal:
		spelt := string(text) == "NaN" || string(text) == "+Inf" || string(text) == "-Inf"
		return spelt || hasDigit(text) && (!bytes.ContainsRune(text, ' ') || bytes.ContainsRune(text, ','))
	case value.Date:
		year, _ := cutDigits(text)
		return text[0] != '-' && len(year) <= 4
	default:
		return kind == value.Timestamp
	}
}

// dateName matches the name of a column that is likely to hold dates.
var dateName = regexp.MustCompile(`(?i:(^|[^\pL])(date|day|datum|fecha|dob|time|timestamp)($|[^\pL])|_(at|on)$)|\p{Ll}Date$`)

// isSerialDate reports whether v could be a day from 1927 to 2064 as spreadsheets count them.
func isSerialDate(v value.Value) bool {
	const first, last = 10_000, 60_000
	if v.Kind == value.Float64 {
		return first <= v.Float() && v.Float() <= last
	}
	return v.Kind == value.Int64 && first <= v.Int && v.Int <= last
}

// isWrittenAsString reports whether JSON has no other way to write v.
func isWrittenAsString(v value.Value) bool {
	if v.Kind == value.Float64 {
		return math.IsNaN(v.Float()) || math.IsInf(v.Float(), 0)
	}
	return v.Kind != value.Bool && v.Kind != value.Int64
}

// differ reports whether two parses of one text disagree on more than the type.
func differ(narrow, wide value.Value) bool {
	switch {
	case narrow.Kind == value.Int64 && wide.Kind == value.Float64:
		return float64(narrow.Int) != wide.Float()
	case narrow.Kind == value.Date && wide.Kind == value.Timestamp:
		return narrow.Int*value.MicrosPerDay != wide.Int
	default:
		return narrow.Int != wide.Int
	}
}

// isTyped reports whether text is a number or a date.
func isTyped(text []byte) bool {
	_, point := readNumber(nil, text, decimalPoint)
	_, comma := readNumber(nil, text, decimalComma)
	_, dmy := readDateTime(text, dayFirst)
	_, mdy := readDateTime(text, monthFirst)
	return point || comma || dmy || mdy
}
