package expr

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
)

// in builds subject IN (candidates). The constants among the candidates become one set for each of their types, with a single sort, so a
// long list stays cheap.
func in(args []*Expr) (*Expr, error) {
	args, err := readStrings(args)
	if err != nil {
		return nil, err
	}
	args = alike(args)
	subject := args[0]
	var terms []*Expr
	var lists []constantList
	sawNull := false
	for _, candidate := range args[1:] {
		if candidate.isNull() && sawNull {
			continue
		}
		sawNull = sawNull || candidate.isNull()
		if t, v, ok := asListed(subject, candidate); ok {
			i := slices.IndexFunc(lists, func(l constantList) bool { return l.comparedAs == t })
			if i < 0 {
				i, lists = len(lists), append(lists, constantList{comparedAs: t})
			}
			lists[i].values = append(lists[i].values, v)
			continue
		}
		term, err := compare(equal, subject, candidate)
		if err != nil {
			return nil, err
		}
		terms = append(terms, term)
	}
	for _, l := range lists {
		terms = append(terms, memberAs(subject, l.comparedAs, valueset.Of(l.values)))
	}
	return join(true, terms...), nil
}

type constantList struct {
	comparedAs value.Type
	values     []value.Value
}

// asListed returns the type in which subject and candidate are compared, and the candidate's value in that type. It reports false unless
// the candidate is a constant that a set can hold.
func asListed(subject, candidate *Expr) (t value.Type, v value.Value, ok bool) {
	if v, ok = candidate.Constant(); !ok || v.IsNull() || subject.isNull() {
		return t, v, false
	}
	if candidate.Type == subject.Type {
		return subject.Type, v, true
	}
	pair, t, err := reconcile(subject, candidate)
	if err != nil || pair[0] != subject {
		return t, v, false
	}
	v, ok = widen(pair[1], t).Constant()
	return t, v, ok
}
