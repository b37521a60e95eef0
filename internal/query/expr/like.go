package expr

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// match is LIKE, or NOT LIKE, with a constant pattern.
type match struct {
	asValue
	pattern pattern
	not     bool
}

// like builds LIKE, and ILIKE as a LIKE of its operands in lower case.
func like(name string, args []*Expr) (*Expr, error) {
	args, err := expectAll(name, args, stringType, stringType, stringType)
	if err != nil {
		return nil, err
	}
	for i := 0; i < len(args) && name == "ILIKE"; i++ {
		args[i] = build(stringType, toLower, callText("lower", args[i:i+1]), args[i])
	}
	if !allConstant(args[1:]) {
		return memberOf(fallible(build(boolType, rowMatch{}, callText("like", args), args...)), trueSet), nil
	}
	settings, ok := constants(args[1:])
	if !ok {
		return constantOf(boolType, value.Value{}), nil
	}
	p, err := compilePattern(settings)
	if err != nil {
		return nil, err
	}
	// The pattern's literal prefix becomes a set, which can skip leaves and bound keys.
	prefix, _, wild := bytes.Cut(p[0], []byte{anyCharacter})
	start := value.Value{Type: stringType, Data: prefix}
	switch {
	case !wild && len(p) == 1:
		return memberOf(args[0], valueset.Only(start)), nil
	case !wild && len(p) == 2 && len(p[1]) == 0:
		return memberOf(args[0], valueset.WithPrefix(start)), nil
	case len(prefix) == 0:
		return matchOf(p, false, args), nil
	default:
		return join(false, memberOf(args[0], valueset.WithPrefix(start)), matchOf(p, false, args)), nil
	}
}

// rowMatch is LIKE with a pattern that differs from row to row.
type rowMatch struct{}

func (rowMatch) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	return rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		p, err := compilePattern(args[1:])
		return boolOf(err == nil && p.matches(f, args[0].Data)), err
	}).eval(f, e, rows)
}

func matchOf(p pattern, not bool, args []*Expr) *Expr {
	name := " LIKE "
	if not {
		name = " NOT LIKE "
	}
	op, text := &match{pattern: p, not: not}, "("+args[0].text+name+JoinTexts(args[1:], " ESCAPE ")+")"
	// Folding cannot be interrupted, so a slow match is left until the query runs.
	subject, _ := args[0].Constant()
	if written, _ := args[1].Constant(); len(subject.Data)*len(written.Data) > quickSteps {
		return unfolded(boolType, op, text, args...)
	}
	return build(boolType, op, text, args...)
}

func (m *match) negate(e *Expr) *Expr { return matchOf(m.pattern, !m.not, e.args) }

func (m *match) test(f *Frame, e *Expr, rows, unknown vector.Mask) {
	v := f.eval(e.args[0], rows)
	f.dropNulls(v.Nulls, rows, unknown)
	// If many rows are open, one search through all strings first rules out those that lack a part of the pattern.
	var lacking vector.Mask
	if needle := m.pattern.longestLiteral(); len(needle) > 0 && !v.Packed && rows.Count() > f.Len/4 {
		found := f.containing(v, needle)
		lacking = f.Without(rows, found)
		kernel.And(rows, found)
	}
	for row := range rows.All() {
		if m.pattern.matches(f, v.Bytes(row)) == m.not {
			rows.Clear(row)
		}
	}
	if m.not {
		kernel.Or(rows, lacking)
	}
}
