package expr

import (
	"bytes"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// TryCast is like CastTo, but gives NULL for a value that can't be converted. An error in computing e is still an error.
func TryCast(e *Expr, t value.Type, digits int) (*Expr, error) {
	if e.isNull() {
		return constantOf(t, value.Value{}), nil
	}
	cast, err := CastTo(Column(0, e.Type, "x"), t, digits)
	if err == nil && !cast.mayFail {
		return CastTo(e, t, digits)
	}
	if cast == nil {
		return constantOf(t, value.Value{}), nil
	}
	name := t.String()
	if digits > 0 {
		name = fmt.Sprintf("decimal(%d,%d)", digits, t.Scale)
	}
	var op operator = attempt{cast}
	if e.Type == stringType && digits == 0 {
		// Texts fail often, and attempt is slow for a batch in which one does.
		needsDigit := t == intType || temporal(t)
		op = rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			if needsDigit && !startsLikeNumber(args[0].Data) {
				return outcome{}, errNull
			}
			if v, err := fromText(string(args[0].Data), t); err == nil {
				return outcomeOf(v, nil)
			}
			return outcome{}, errNull
		})
	}
	return build(t, op, "TRY_CAST("+e.text+" AS "+name+")", e), nil
}

// startsLikeNumber is a quick test that every text of an integer, a date or a timestamp passes.
func startsLikeNumber(text []byte) bool {
	text = bytes.TrimLeft(text, " \t\n\v\f\r+-.")
	return len(text) > 0 && '0' <= text[0] && text[0] <= '9'
}

// attempt computes a cast of column 0 over its argument, in a frame of its own, so that an error there is not the query's.
type attempt struct{ cast *Expr }

func (a attempt) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	var inner Frame
	defer inner.Release()
	operand := f.eval(e.args[0], rows)
	batch := vector.Batch{Len: f.Len, Live: rows, Columns: []vector.Vector{*operand}}
	inner.Load(&batch)
	if v, err := inner.Eval(a.cast); err == nil {
		result := f.empty(e.Type)
		result.AppendRange(v, 0, f.Len)
		return result
	}
	batch.Len, batch.Live = 1, nil
	return rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		batch.Columns[0] = vector.Repeat(operand.Type, args[0], 1)
		inner.Load(&batch)
		if v, err := inner.Eval(a.cast); err == nil {
			return outcomeOf(v.Value(0), nil)
		}
		return outcome{}, errNull
	}).apply(f, e, rows, []*vector.Vector{operand})
}
