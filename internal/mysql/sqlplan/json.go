//go:build gms_pure_go

package sqlplan

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

var jsonFunctions = map[string]function{
	"json_extract": binary((*binder).extractJSON),
	"json_unquote": unary((*binder).unquoteJSON),
	"json_quote":   unary(func(b *binder, x term) term { return jsonText(b.call("json_quote", stringType, b.jsonSource(x))) }),
	"json_valid":   unary(func(b *binder, x term) term { return boolean(b.call("json_valid", boolType, b.jsonSource(x))) }),
	"json_length": unary(func(b *binder, x term) term {
		return integer(b.call("json_length", intType, b.document(x).s), lengthDigits)
	}),
	"json_array": {0, unbounded, func(b *binder, args []term) term {
		return ofJSON(b.call("json_bounded", stringType, b.listed("[", mapped(args, b.jsonValue), "]")))
	}},
	"json_object": {0, unbounded, jsonObject},
}

func ofJSON(s *plan.Scalar) term { return term{s: s, t: sqlvalue.Type{Kind: sqlvalue.JSON}} }

func jsonText(s *plan.Scalar) term {
	return term{s: s, t: sqlvalue.Type{Kind: sqlvalue.Text, Collation: sql.Collation_utf8mb4_bin, Coercibility: sqlvalue.Literal}}
}

func constantText(text string) *plan.Scalar { return plan.Const(value.OfString(text)) }

// jsonSource returns the text of an argument that must be one, or JSON.
func (b *binder) jsonSource(x term) *plan.Scalar {
	if x.t.Kind != sqlvalue.JSON && x.t.Kind != sqlvalue.Null && (x.t.Kind != sqlvalue.Text || x.t.Binary()) {
		unsupported("this type where JSON is needed")
	}
	return b.toText(x).s
}

// document reads a text as JSON.
func (b *binder) document(x term) term {
	if x.t.Kind == sqlvalue.JSON {
		return x
	}
	return ofJSON(b.call("read_json", stringType, b.jsonSource(x)))
}

// jsonValue returns a value as a member or an element has it. A text becomes a string.
func (b *binder) jsonValue(x term) *plan.Scalar {
	var s *plan.Scalar
	switch {
	case x.s.Type == boolType && x.origin == nil:
		s = b.cast(x.s, stringType)
	case x.t.Kind == sqlvalue.Double:
		s = b.call("json_double", stringType, x.s)
	case x.t.Kind == sqlvalue.Null, x.t.Kind == sqlvalue.JSON, x.t.Kind == sqlvalue.Integer, x.t.Kind == sqlvalue.Decimal:
		s = b.toText(x).s
	case x.t.Kind.Textual() && !x.t.Binary(), x.t.Kind == sqlvalue.Date:
		s = b.call("json_quote", stringType, b.toText(x).s)
	default:
		unsupported("this type in JSON")
	}
	return b.apply("coalesce", s, constantText("null"))
}

func (b *binder) listed(opening string, parts []*plan.Scalar, closing string) *plan.Scalar {
	if len(parts) == 0 {
		return constantText(opening + closing)
	}
	return b.apply("concat", constantText(opening), b.apply("concat_ws", append([]*plan.Scalar{constantText(", ")}, parts...)...), constantText(closing))
}

func jsonObject(b *binder, args []term) term {
	var members []*plan.Scalar
	for pair := range slices.Chunk(args, 2) {
		name, constant := pair[0].constant()
		if len(pair) < 2 || pair[0].t.Kind != sqlvalue.Text || !pair[0].notNull && (!constant || name.IsNull()) {
			unsupported("this name of a member")
		}
		members = append(members, b.apply("concat", b.jsonValue(pair[0]), constantText(":"), b.jsonValue(pair[1])))
	}
	return ofJSON(b.call("json_ordered", stringType, b.listed("{", members, "}")))
}

// pathStep matches a member by a plain or a quoted name, or an element by its position.
var pathStep = regexp.MustCompile(`^(?:\.([A-Za-z_$][\w$]*)|\."([^"\\]+)"|\[(\d{1,9})\])`)

func (b *binder) extractJSON(x, path term) term {
	v, _ := b.toText(path).constant()
	steps, valid := strings.CutPrefix(string(v.Data), "$")
	for x = b.document(x); valid && steps != ""; {
		step := pathStep.FindStringSubmatch(steps)
		if valid = step != nil; !valid {
			break
		}
		if position, err := strconv.Atoi(step[3]); err == nil {
			x = ofJSON(b.call("json_element", stringType, x.s, number(position)))
		} else {
			x = ofJSON(b.call("json_member", stringType, x.s, constantText(step[1]+step[2])))
		}
		steps = steps[len(step[0]):]
	}
	if !valid {
		unsupported("this path in JSON")
	}
	return x.with(x.s)
}

func (b *binder) unquoteJSON(x term) term {
	return jsonText(b.call("json_unquote", stringType, b.jsonSource(x)))
}
