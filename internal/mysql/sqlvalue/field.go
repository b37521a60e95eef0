//go:build gms_pure_go

package sqlvalue

import (
	"bytes"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Field is a column that values are stored in, by the rules of a strict mode.
type Field struct {
	Type
	Name string
	// Row counts the rows of the statement from 1, for the text of an error.
	Row int
}

// ZeroDateError is the error of the zero date, which only some modes refuse.
type ZeroDateError struct{ error }

func (e ZeroDateError) Unwrap() error { return e.error }

const codeTruncated = 1265

func (f Field) refusal(code int, state, problem string, args ...any) error {
	return mysql.NewSQLError(code, state, "%s for column '%s' at row %d", fmt.Sprintf(problem, args...), f.Name, f.Row)
}

func (f Field) outOfRange() error {
	return f.refusal(mysql.ERWarnDataOutOfRange, "22003", "Out of range value")
}

func (f Field) truncated() error { return f.refusal(codeTruncated, "01000", "Data truncated") }

func (f Field) incorrect(code int, state, what string, text []byte) error {
	return f.refusal(code, state, "Incorrect %s value: '%.128s'", what, text)
}

// Convert returns what the column holds for a value that is not NULL. A Decimal is a wide one. A pair of types without a rule here gives
// [errors.ErrUnsupported].
func (f Field) Convert(v value.Value, from Type) (value.Value, error) {
	number, text := from.Kind.Numeric(), from.Kind.Textual()
	switch {
	case f.Kind == Integer && (number || text):
		return f.integer(v, from)
	case f.Kind == Decimal && (number || text):
		return f.decimal(v, from)
	case (f.Kind == Float || f.Kind == Double) && (number || text):
		return f.float(v, from)
	case f.Kind == Text && from.Kind != Bit:
		return f.text(v, from)
	case f.Kind == Enum && (text || from.Kind.Exact()):
		return f.member(v, from)
	case f.Kind == JSON && from.Kind == JSON:
		return v, nil
	case f.Kind == JSON && from.Kind == Text && !from.Binary():
		document, err := ReadJSON(v.Data)
		return value.Value{Type: v.Type, Data: document}, err
	case f.Kind == Set && (text || from.Kind.Exact()) && !slices.Contains(f.Members(), ""):
		return f.members(from.AppendText(nil, v), from)
	case f.Kind == Year && v.Kind == value.Int64 && 1901 <= v.Int && v.Int <= 2155, f.Kind == Bit && v.Kind == value.Int64 && v.Int >= 0 && v.Int>>f.Digits == 0:
		return v, nil
	case f.Kind == Time && (text || from.Kind.Exact() || from.Kind.Temporal()):
		return f.time(v, from)
	case (f.Kind == Date || f.Kind == Datetime) && (text || from.Kind.Exact() || from.Kind == Date || from.Kind == Datetime):
		return f.moment(v, from)
	default:
		return null, f.unsupported()
	}
}

func (f Field) unsupported() error {
	return errs.Unsupported("KiVi does not support this value for a column of the type %s here", f.Declared)
}

// unscaled rounds a number or a text to the column's scale.
func (f Field) unscaled(v value.Value, from Type, typeName string) (*big.Int, error) {
	text := v.Data
	switch {
	case v.Kind == value.Float64 && f.Kind == Integer:
		text = strconv.AppendFloat(nil, math.RoundToEven(v.Float()), 'f', 0, 64)
	case v.Kind == value.Float64:
		text = strconv.AppendFloat(nil, v.Float(), 'e', -1, 64)
	case !from.Kind.Textual():
		text = Type{Kind: Decimal}.AppendText(nil, v)
	}
	n := readNumeral(text)
	x, ok := n.unscaled(f.Scale)
	switch {
	case len(n.whole)+len(n.fraction) == 0, !n.complete && f.Kind == Decimal:
		return nil, f.incorrect(mysql.ERTruncatedWrongValueForField, mysql.SSUnknownSQLState, typeName, text)
	case !ok, f.Unsigned && n.negative && from.Kind == Decimal:
		return nil, f.outOfRange()
	case !n.complete:
		return x, f.truncated()
	default:
		return x, nil
	}
}

// integerBits has the width of each type of integers by its digits.
var integerBits = [...]int{3: 8, 5: 16, 7: 24, 8: 24, 10: 32, 19: 64, 20: 64}

// Holds reports whether a number is in the range of a declared type of integers.
func (t Type) Holds(n int64) bool {
	bits := integerBits[t.Digits]
	if t.Unsigned {
		return n >= 0 && n>>bits == 0
	}
	return n>>(bits-1) == 0 || n>>(bits-1) == -1
}

func (f Field) integer(v value.Value, from Type) (_ value.Value, err error) {
	n := v.Int
	if v.Kind != value.Int64 && v.Kind != value.Bool {
		var x *big.Int
		switch x, err = f.unscaled(v, from, "integer"); {
		case x == nil:
			return null, err
		case f.Unsigned && integerBits[f.Digits] == 64 && x.IsUint64() && !x.IsInt64():
			return null, f.unsupported()
		case !x.IsInt64():
			return null, f.outOfRange()
		}
		n = x.Int64()
	}
	if !f.Holds(n) {
		return null, f.outOfRange()
	}
	return value.OfInt(n), err
}

func (f Field) decimal(v value.Value, from Type) (value.Value, error) {
	x, err := f.unscaled(v, from, "decimal")
	if err != nil {
		return null, err
	}
	if x.CmpAbs(value.BigPow10(f.Digits)) >= 0 {
		return null, f.outOfRange()
	}
	return call{result: value.Type{Scale: uint8(f.Scale)}}.wide(x)
}

func (f Field) float(v value.Value, from Type) (value.Value, error) {
	if v.Kind != value.Float64 {
		n := readNumeral(Type{Kind: Decimal}.AppendText(nil, v))
		if len(n.whole)+len(n.fraction) == 0 {
			return null, f.incorrect(mysql.ERTruncatedWrongValueForField, mysql.SSUnknownSQLState, "DOUBLE", v.Data)
		}
		if v = value.OfFloat(n.float()); !n.complete {
			return null, f.truncated()
		}
		if from.Kind.Textual() && math.Abs(v.Float()) == math.MaxFloat64 {
			return null, f.outOfRange()
		}
	}
	if f.Kind == Double {
		return v, nil
	}
	if math.Abs(v.Float()) > math.MaxFloat32 {
		return null, f.outOfRange()
	}
	return value.OfFloat(float64(float32(v.Float()))), nil
}

func (f Field) text(v value.Value, from Type) (value.Value, error) {
	declared, wire := f.Declared.(sql.StringType), f.Declared.Type()
	out := value.Value{Type: value.Type{Kind: value.String}, Data: v.Data}
	if !v.Kind.IsText() {
		out.Data = from.AppendText(nil, v)
	}
	if f.Binary() {
		out.Kind = value.Bytes
	} else if !utf8.Valid(out.Data) && strings.HasPrefix(f.Collation.Name(), "utf8") {
		return null, f.incorrect(mysql.ERTruncatedWrongValueForField, mysql.SSUnknownSQLState, "string", fmt.Appendf(nil, "%X", out.Data[:min(len(out.Data), 64)]))
	} else if !holds(f.Collation.CharacterSet(), out.Data) {
		return null, f.unsupported()
	}
	kept, rest := out, null
	if wire == sqltypes.Text {
		end := min(int64(len(out.Data)), declared.MaxByteLength())
		kept.Data, rest.Data = out.Data[:end], out.Data[end:]
	} else if int64(len(out.Data)) > declared.Length() {
		kept, rest = cut(out, declared.Length())
	}
	switch {
	case len(rest.Data) > 0 && v.Kind == value.Float64:
		// It would be rounded to fit.
		return null, f.unsupported()
	case len(rest.Data) > 0 && (f.Binary() || len(bytes.TrimLeft(rest.Data, " ")) > 0):
		return null, f.refusal(mysql.ERDataTooLong, "22001", "Data too long")
	case wire == sqltypes.Char:
		kept.Data = bytes.TrimRight(kept.Data, " ")
	case wire == sqltypes.Binary:
		kept.Data = append(slices.Clip(kept.Data), make([]byte, int(declared.Length())-len(kept.Data))...)
	}
	return kept, nil
}

// holds reports whether a character set is known to have all the characters of a text.
func holds(set sql.CharacterSetID, text []byte) bool {
	most := rune(utf8.RuneSelf - 1)
	switch set {
	case sql.CharacterSet_utf8mb4:
		return utf8.Valid(text)
	case sql.CharacterSet_utf8mb3:
		most = math.MaxUint16
	case sql.CharacterSet_utf16, sql.CharacterSet_utf32:
		return false
	}
	return utf8.Valid(text) && !bytes.ContainsFunc(text, func(r rune) bool { return r > most })
}

// position returns that of a member of an ENUM or a SET, from zero, or else -1.
func (f Field) position(name []byte) int {
	wanted := AppendWeights(nil, f.Collation, bytes.TrimRight(name, " "))
	return slices.IndexFunc(f.Members(), func(member string) bool { return bytes.Equal(AppendWeights(nil, f.Collation, []byte(member)), wanted) })
}

// members finds those of a SET by their names, or else by the bits of a number, and returns them in their order.
func (f Field) members(text []byte, from Type) (value.Value, error) {
	var bits uint64
	named := !from.Kind.Exact()
	for name := range bytes.SplitSeq(bytes.TrimRight(text, " "), []byte{','}) {
		if at := f.position(name); at >= 0 {
			bits |= 1 << at
		} else if len(text) > 0 {
			named = false
		}
	}
	if !named {
		if from.Kind.Exact() {
			text, _, _ = bytes.Cut(bytes.Replace(text, []byte("-0."), []byte("0."), 1), []byte{'.'})
		}
		var err error
		if bits, err = strconv.ParseUint(strings.TrimLeft(string(text), " "), 10, 64); err != nil || bits>>len(f.Members()) != 0 {
			return null, f.truncated()
		}
	}
	var chosen []string
	for at, member := range f.Members() {
		if bits>>at&1 != 0 {
			chosen = append(chosen, member)
		}
	}
	return value.OfString(strings.Join(chosen, ",")), nil
}

// member finds one of an ENUM by its name, or else by its position.
func (f Field) member(v value.Value, from Type) (value.Value, error) {
	members, name := f.Members(), bytes.Trim(from.AppendText(nil, v), " ")
	at := f.position(from.AppendText(nil, v))
	if from.Kind.Exact() {
		at, name = -1, name[:countDigits(name)]
	}
	if at < 0 {
		position, _ := strconv.Atoi(string(name))
		at = position - 1
	}
	if at < 0 || at >= len(members) {
		return null, f.truncated()
	}
	return value.Value{Type: value.Type{Kind: value.String}, Data: []byte(members[at])}, nil
}

func (f Field) time(v value.Value, from Type) (value.Value, error) {
	switch from.Kind {
	case Time:
		return v, nil
	case Date, Datetime:
		return value.OfInt(timeOfDay(v.Time().UnixMicro())), nil
	}
	v.Data = from.AppendText(nil, v)
	// ParseTime gives the greatest TIME for any that is beyond it.
	micros, _, _ := ParseTime(v.Data)
	if !isTime(v.Data) || max(micros, -micros) == mostTime && !bytes.Contains(v.Data, []byte("838:59:59")) {
		return null, f.incorrect(mysql.ERTruncatedWrongValue, "22007", "time", v.Data)
	}
	return value.OfInt(micros), nil
}

func (f Field) moment(v value.Value, from Type) (value.Value, error) {
	const lastTimestamp = math.MaxInt32*second + second - 1
	text, typeName := from.AppendText(nil, v), "datetime"
	stored := call{result: value.Type{Kind: value.Timestamp}}
	if f.Kind == Date {
		typeName, stored.result.Kind = "date", value.Date
	}
	m, ok := ParseMoment(text)
	if from.Kind.Exact() {
		m, ok = ParseMoment(momentDigits(text))
	}
	if !ok && len(bytes.Trim(text, "0-:. ")) == 0 && len(text) > 0 || bytes.HasPrefix(text, []byte("0000-")) {
		return null, ZeroDateError{f.incorrect(mysql.ERTruncatedWrongValue, "22007", typeName, text)}
	}
	v = stored.moment(m.Value().Time().Round(time.Duration(value.Pow10[MostTimeScale-f.Scale]) * time.Microsecond))
	if !ok || m.Trailed || v.IsNull() || f.Declared.Type() == sqltypes.Timestamp && (v.Int < second || v.Int > lastTimestamp) {
		return null, f.incorrect(mysql.ERTruncatedWrongValue, "22007", typeName, text)
	}
	return v, nil
}
