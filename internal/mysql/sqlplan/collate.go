//go:build gms_pure_go

package sqlplan

import (
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// texts converts terms to texts of the one collation that an operator on them uses.
func (b *binder) texts(terms ...term) ([]*plan.Scalar, sqlvalue.Type) {
	terms = mapped(terms, b.toText)
	t := terms[0].t
	for _, x := range terms[1:] {
		t = prevailing(t, x.t)
	}
	return mapped(terms, func(x term) *plan.Scalar { return b.recode(x, t).s }), t
}

func isUnicode(t sqlvalue.Type) bool {
	set := t.Collation.CharacterSet()
	return set == sql.CharacterSet_utf8mb4 || set == sql.CharacterSet_utf8mb3
}

// prevailing returns the type of whichever text gives the other its collation.
func prevailing(a, b sqlvalue.Type) sqlvalue.Type {
	if b.Coercibility < a.Coercibility || b.Coercibility == a.Coercibility && b.Binary() {
		a, b = b, a
	}
	aSet, bSet := a.Collation.CharacterSet(), b.Collation.CharacterSet()
	switch {
	case a.Collation == b.Collation, a.Coercibility < b.Coercibility, a.Binary():
		return a
	case a.Coercibility == sqlvalue.Explicit:
	case aSet == bSet && strings.HasSuffix(a.Collation.Name(), "_bin") != strings.HasSuffix(b.Collation.Name(), "_bin"):
		return either(strings.HasSuffix(a.Collation.Name(), "_bin"), a, b)
	case aSet != bSet && (isUnicode(a) || isUnicode(b)):
		return either(aSet == sql.CharacterSet_utf8mb4 || !isUnicode(b), a, b)
	}
	unsupported("a mix of the collations %s and %s", a.Collation, b.Collation)
	return a
}

func either[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

// recode returns a text in the character set of a type. Every character set is held as UTF-8.
func (b *binder) recode(x term, t sqlvalue.Type) term {
	switch {
	case x.t.Binary() == t.Binary():
		return term{s: x.s, t: t}
	case t.Binary():
		return term{s: b.bytesOf(x), t: t}
	}
	if !isUnicode(t) {
		unsupported("bytes as text of the character set %s", t.Collation.CharacterSet())
	}
	return term{s: b.call("decode", stringType, x.s), t: t}
}

// bytesOf returns the bytes that MySQL holds for a term's text.
func (b *binder) bytesOf(x term) *plan.Scalar {
	if x = b.toText(x); x.t.Binary() {
		return x.s
	}
	if set := x.t.Collation.CharacterSet(); !isUnicode(x.t) && set != sql.CharacterSet_ascii && x.t.Coercibility != sqlvalue.Converted {
		unsupported("the bytes of a text of the character set %s", set)
	}
	return b.apply("encode", x.s)
}

// collationID returns the argument that names a collation to a function.
func collationID(c sql.CollationID) *plan.Scalar {
	if !sqlvalue.Bytewise(c) && c.Sorter() == nil {
		unsupported("the collation %s", c)
	}
	return number(c)
}

// weights returns what is equal, and in order, just as a text is under a collation. stored is nil, or the column that has its weights.
func (b *binder) weights(text, stored *plan.Scalar, c sql.CollationID) *plan.Scalar {
	switch {
	case sqlvalue.Pads(c):
		return b.call("padded_weights", bytesType, text, collationID(c))
	case sqlvalue.Bytewise(c):
		return text
	case stored != nil:
		return stored
	default:
		return b.call("weights", bytesType, text, collationID(c))
	}
}

// identity returns what is equal for values that GROUP BY and DISTINCT take as equal.
func (b *binder) identity(x term) *plan.Scalar {
	switch x.t.Kind {
	case sqlvalue.Text:
		return b.weights(x.s, nil, x.t.Collation)
	case sqlvalue.JSON:
		unsupported("comparing JSON")
	}
	return b.settled(x).s
}

// identityText is identity as a string without a comma.
func (b *binder) identityText(x term) *plan.Scalar {
	s := b.identity(x)
	if s.Type.Kind.IsText() {
		return b.call("hex", stringType, s)
	}
	return b.cast(s, stringType)
}

// rank returns what ORDER BY sorts by.
func (b *binder) rank(x term) *plan.Scalar {
	if x.t.Kind == sqlvalue.Enum || x.t.Kind == sqlvalue.Set {
		return b.ordinal(x)
	}
	return b.identity(x)
}
