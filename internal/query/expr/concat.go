package expr

import "github.com/kivi-engine/kivi/internal/base/vector"

// concatenation joins strings.
type concatenation uint8

const (
	// keepNulls is ||, whose result is NULL if an operand is.
	keepNulls concatenation = iota
	// skipNulls is concat.
	skipNulls
	// separated is concat_ws, which skips NULLs and puts its first argument between the others.
	separated
)

// concatenate builds ||. A chain of them becomes one operator, so that each byte is copied once.
func concatenate(name string, args []*Expr) (*Expr, error) {
	t := stringType
	if args[0].Type == bytesType && args[1].Type == bytesType {
		t = bytesType
	}
	var flat []*Expr
	for _, arg := range args {
		arg, err := Cast(arg, t)
		switch {
		case err != nil:
			return nil, err
		case arg.op == keepNulls:
			flat = append(flat, arg.args...)
		default:
			flat = append(flat, arg)
		}
	}
	return lengthened(build(t, keepNulls, infixText(name, flat...), flat...), totalWidth(flat)), nil
}

func (op concatenation) build(name string, args []*Expr) (*Expr, error) {
	texts := make([]*Expr, len(args))
	for i, arg := range args {
		var err error
		if texts[i], err = Cast(arg, stringType); err != nil {
			return nil, err
		}
	}
	width := totalWidth(texts)
	if op == separated {
		width += totalWidth(texts[:1]) * (len(texts) - 2)
	}
	return lengthened(build(stringType, op, callText(name, texts), texts...), width), nil
}

func totalWidth(args []*Expr) (width int) {
	for _, arg := range args {
		width += max(arg.width, 1)
	}
	return width
}

func (op concatenation) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	parts := f.evalArgs(e, rows)
	var nulls vector.Mask
	var separator *vector.Vector
	switch op {
	case keepNulls:
		for _, part := range parts {
			nulls = f.either(nulls, part.Nulls)
		}
	case separated:
		separator, nulls, parts = parts[0], parts[0].Nulls, parts[1:]
	}
	result, rows := f.texts(e.Type, nulls), f.Without(rows, nulls)
	data, ends := result.Data, result.Offsets[1:]
	for i := range ends {
		if rows.Has(i) {
			first := true
			for _, part := range parts {
				if part.IsNull(i) {
					continue
				}
				if separator != nil && !first {
					data = append(data, separator.Bytes(i)...)
				}
				if data, first = append(data, part.Bytes(i)...), false; len(data) > maxVectorBytes {
					f.fail(errLongText)
					return f.view(vector.AllNull(e.Type, f.Len))
				}
			}
		}
		ends[i] = uint32(len(data))
	}
	result.Data = data
	return result
}
