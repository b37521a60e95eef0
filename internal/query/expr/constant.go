package expr

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

type constant struct{ value.Value }

// Const returns a constant.
func Const(v value.Value) *Expr { return constantOf(v.Type, v) }

// constantOf gives a NULL the type t.
func constantOf(t value.Type, v value.Value) *Expr {
	text := Literal(v)
	if v.IsNull() && t.Kind != value.Null {
		text = fmt.Sprintf("CAST(NULL AS %s)", t)
	}
	cost := Cost{Nodes: 1, LongestConstant: len(v.Data)}
	if t.Kind == value.Float64 {
		cost.Numbers = 1 // Repeat can't pack every float.
	}
	return &Expr{Type: t, op: constant{v}, text: text, cost: cost}
}

// Constant returns the value of e, if e is a constant.
func (e *Expr) Constant() (value.Value, bool) {
	c, ok := e.op.(constant)
	return c.Value, ok
}

func (e *Expr) isNull() bool {
	v, ok := e.Constant()
	return ok && v.IsNull()
}

func allConstant(args []*Expr) bool {
	return !slices.ContainsFunc(args, func(arg *Expr) bool { _, ok := arg.Constant(); return !ok })
}

func (c constant) eval(f *Frame, e *Expr, _ vector.Mask) *vector.Vector {
	return f.view(vector.Repeat(e.Type, c.Value, f.Len))
}

// Literal formats a value so that no other value, of any type, has the same text.
func Literal(v value.Value) string {
	const longest = 200
	if len(v.Data) > longest {
		start := value.Value{Type: v.Type, Data: v.Data[:longest/4]}
		return fmt.Sprintf("%s...%x", Literal(start), sha256.Sum256(v.Data))
	}
	text := v.String()
	switch v.Kind {
	case value.Float64:
		if strings.ContainsAny(text, "NI") {
			return "DOUBLE '" + text + "'"
		}
		if !strings.Contains(text, "e") {
			return text + "e0"
		}
	case value.Decimal:
		if v.Scale == 0 {
			return text + "."
		}
	case value.WideDecimal:
		return text + "::" + v.Type.String()
	case value.String:
		quoted := strconv.Quote(text)
		return "'" + strings.ReplaceAll(quoted[1:len(quoted)-1], "'", "''") + "'"
	case value.Interval:
		// An edge of a set has a byte more if it lies just above an interval.
		return "INTERVAL '" + text + "'" + strings.Repeat(" + epsilon", max(len(v.Data)-value.SpanBytes, 0))
	case value.Bytes, value.Date, value.Timestamp:
		return strings.ToUpper(v.Kind.String()) + " '" + text + "'"
	}
	return text
}
