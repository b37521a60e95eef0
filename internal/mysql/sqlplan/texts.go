//go:build gms_pure_go

package sqlplan

import (
	"math"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// lengthDigits bounds those of a length or a position.
const lengthDigits = 10

var textFunctions = map[string]function{
	"concat":      {1, unbounded, concat},
	"concat_ws":   {2, unbounded, concatWithSeparator},
	"lower lcase": unary(recase("lower")), "upper ucase": unary(recase("upper")),
	"length octet_length": unary(func(b *binder, x term) term { return integer(b.apply("length", b.bytesOf(x)), lengthDigits) }),
	"bit_length": unary(func(b *binder, x term) term {
		return integer(b.apply("*", b.apply("length", b.bytesOf(x)), number(8)), lengthDigits)
	}),
	"char_length character_length": unary(func(b *binder, x term) term { return integer(b.apply("length", b.toText(x).s), lengthDigits) }),
	"substring substr mid":         {2, 3, substring},
	"left":                         binary(func(b *binder, x, count term) term { return substring(b, []term{x, integer(number(1), 1), count}) }),
	"right":                        onTexts("right", "tn"), "reverse": onTexts("reverse", "t"), "repeat": onTexts("repeat", "tn"), "replace": onTexts("replace", "ttt"),
	"substring_index": onTexts("substring_index", "ttn"), "insert": onTexts("insert", "tnnt"),
	"lpad": onTexts("pad", "tnt", flag(true)), "rpad": onTexts("pad", "tnt", flag(false)),
	"space": unary(func(b *binder, count term) term {
		blank := b.blank()
		return blank.with(b.call("repeat", blank.s.Type, blank.s, b.toCount(count)))
	}),
	"ltrim":  unary(func(b *binder, x term) term { return b.trim(x, b.blank(), true, false) }),
	"rtrim":  unary(func(b *binder, x term) term { return b.trim(x, b.blank(), false, true) }),
	"locate": {2, 3, locate},
	"instr":  binary(func(b *binder, x, part term) term { return locate(b, []term{part, x}) }),
	"find_in_set": binary(func(b *binder, x, list term) term {
		if list.t.Kind == sqlvalue.Set {
			unsupported("FIND_IN_SET of a SET")
		}
		texts, t := b.texts(x, list)
		return integer(b.call("find_in_set", intType, texts[0], texts[1], collationID(t.Collation)), lengthDigits)
	}),
	"ascii": unary(func(b *binder, x term) term { return integer(b.call("ascii", intType, b.bytesOf(x)), 3) }),
	"crc32": unary(func(b *binder, x term) term {
		x = integer(b.call("crc32", intType, b.bytesOf(x)), lengthDigits)
		x.t.Unsigned = true
		return x
	}),
	"md5": digest("md5"), "sha sha1": digest("sha1"),
	"hex": unary(func(b *binder, x term) term {
		if !x.t.Kind.Numeric() {
			return b.ownText(b.call("hex", stringType, b.bytesOf(x)))
		}
		return b.ownText(b.call("hex", stringType, b.bitsOf(x)))
	}),
	"unhex": unary(func(b *binder, x term) term {
		return term{s: b.call("unhex", bytesType, b.toText(x).s), t: sqlvalue.Type{Kind: sqlvalue.Text, Collation: sql.Collation_binary, Coercibility: sqlvalue.Literal}}
	}),
}

func (b *binder) blank() term { return b.textLiteral([]byte{' '}, b.Collation) }

// ownText returns a string that a function has made up.
func (b *binder) ownText(s *plan.Scalar) term {
	return term{s: s, t: sqlvalue.Type{Kind: sqlvalue.Text, Collation: b.Collation, Coercibility: sqlvalue.Literal}}
}

func digest(name string) function {
	return unary(func(b *binder, x term) term { return b.ownText(b.call(name, stringType, b.bytesOf(x))) })
}

// onTexts returns a function whose result is of the type of its first argument. The signature has a t for each argument that is a text,
// and an n for each count.
func onTexts(name, signature string, more ...*plan.Scalar) function {
	return function{len(signature), len(signature), func(b *binder, args []term) term {
		x := b.toText(args[0])
		converted := make([]*plan.Scalar, len(args))
		for i, arg := range args {
			if signature[i] == 't' {
				converted[i] = b.recode(b.toText(arg), x.t).s
			} else {
				converted[i] = b.toCount(arg)
			}
		}
		return x.with(b.call(name, x.s.Type, append(converted, more...)...))
	}}
}

func concat(b *binder, args []term) term {
	texts, t := b.texts(args...)
	joined := texts[0]
	for _, next := range texts[1:] {
		joined = b.apply("||", joined, next)
	}
	return term{s: joined, t: t}
}

func concatWithSeparator(b *binder, args []term) term {
	texts, t := b.texts(args...)
	if t.Binary() {
		texts = mapped(texts, func(s *plan.Scalar) *plan.Scalar { return b.call("relabel", stringType, s) })
		return term{s: b.apply("encode", b.apply("concat_ws", texts...)), t: t}
	}
	return term{s: b.apply("concat_ws", texts...), t: t}
}

// recase leaves bytes as they are.
func recase(name string) func(*binder, term) term {
	return func(b *binder, x term) term {
		if x = b.toText(x); x.t.Binary() {
			return x
		}
		return x.with(b.apply(name, x.s))
	}
}

func substring(b *binder, args []term) term {
	x, start, count := b.toText(args[0]), b.toCount(args[1]), number(math.MaxInt32)
	if len(args) > 2 {
		count = b.toCount(args[2])
	}
	small := func(s *plan.Scalar) bool {
		v, constant := s.Constant()
		return constant && !v.IsNull() && 0 < v.Int && v.Int <= math.MaxInt32
	}
	if !x.t.Binary() && small(start) && small(count) {
		return x.with(b.apply("substring", x.s, start, count))
	}
	return x.with(b.call("substring", x.s.Type, x.s, start, count))
}

func (b *binder) trim(x, part term, leading, trailing bool) term {
	return onTexts("trim", "tt", flag(leading), flag(trailing)).bind(b, []term{x, part})
}

// locate goes by the collation of the text that is searched.
func locate(b *binder, args []term) term {
	text, start := b.toText(args[1]), number(1)
	if len(args) > 2 {
		start = b.toCount(args[2])
	}
	texts, t := b.texts(args[0], text)
	if t.Collation != text.t.Collation {
		unsupported("searching a text under another collation than its own")
	}
	return integer(b.call("locate", intType, texts[0], texts[1], start, collationID(t.Collation)), lengthDigits)
}
