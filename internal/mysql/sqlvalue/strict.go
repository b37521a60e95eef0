//go:build gms_pure_go

package sqlvalue

import (
	"bytes"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// In a strict mode, a statement that writes fails where a query would only warn.

const (
	strictPrefix       = "strict_"
	codeDivisionByZero = 1365
)

func blank(text []byte) bool { return len(bytes.TrimLeft(text, blanks)) == 0 }

func isNumber(text []byte) bool { return readNumeral(text).complete || blank(text) }

func isMoment(text []byte) bool {
	m, ok := ParseMoment(text)
	return ok && !m.Trailed
}

// conversions has the functions that read a text, each with what it makes of that, and the test of whether it reads all of it.
var conversions = map[string]struct {
	typeName string
	accepts  func([]byte) bool
}{
	"text_to_double":   {"DOUBLE", isNumber},
	"text_to_decimal":  {"DECIMAL", isNumber},
	"text_to_integer":  {"INTEGER", func(text []byte) bool { return readNumeral(text).complete && !bytes.ContainsAny(text, ".eE") }},
	"text_to_datetime": {"datetime", isMoment},
	"shift_text":       {"datetime", isMoment},
	"text_to_time":     {"time", isTime},
}

func isTime(text []byte) bool {
	_, _, ok := ParseTime(text)
	return ok && len(bytes.Trim(text, "0123456789:.- ")) == 0
}

// Strict returns the name of the function that takes the place of another in a strict mode.
func Strict(name string) string {
	if _, converts := conversions[name]; converts {
		return strictPrefix + name
	}
	return name
}

func defineStrict() {
	strict := map[string]func(call) (value.Value, error){
		"divisor": func(c call) (value.Value, error) {
			if x := c.args[0]; x.Kind == value.Float64 && x.Float() == 0 || x.Kind != value.Float64 && unscaledOf(x).Sign() == 0 {
				return null, mysql.NewSQLError(codeDivisionByZero, "22012", "Division by 0")
			}
			return c.args[0], nil
		},
	}
	for name, conversion := range conversions {
		lenient := defined[name]
		strict[strictPrefix+name] = func(c call) (value.Value, error) {
			if !conversion.accepts(c.bytes(0)) {
				return null, mysql.NewSQLError(mysql.ERTruncatedWrongValue, "22007", "Truncated incorrect %s value: '%.128s'", conversion.typeName, c.bytes(0))
			}
			if n := readNumeral(c.bytes(0)); name == "text_to_decimal" {
				if x, ok := n.unscaled(int(c.result.Scale)); !ok || x.CmpAbs(value.BigPow10(int(c.int(1)))) >= 0 {
					return null, mysql.NewSQLError(mysql.ERWarnDataOutOfRange, "22003", "Out of range value for a DECIMAL: '%.128s'", c.bytes(0))
				}
			}
			return lenient(c)
		}
	}
	defineFailing(strict)
}
