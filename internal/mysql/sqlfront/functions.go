//go:build gms_pure_go

package sqlfront

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"
)

// cost is what a call will take, as far as its arguments tell.
type cost struct {
	// result is the length of the string that it returns, if that is known. work is the memory that it needs besides.
	result, work int
}

type costOf func(ctx *sql.Context, args sql.Row) cost

const (
	// bytesPerResultByte allows for what any other expression may do with a string, such as decoding its characters.
	bytesPerResultByte = 12
	// bytesPerMatchedByte is for the place of each match of a pattern, or a node for each of its characters.
	bytesPerMatchedByte = 64
)

// costs has the functions whose result or working memory can be much larger than one of their arguments.
var costs = map[string]costOf{
	"lpad": padCost, "rpad": padCost, "repeat": repeatCost, "replace": replaceCost, "regexp_replace": regexpReplaceCost,
	"space":     func(ctx *sql.Context, args sql.Row) cost { return cost{result: countOf(ctx, args[0])} },
	"concat":    func(_ *sql.Context, args sql.Row) cost { return cost{result: rowBytes(args)} },
	"hex":       func(_ *sql.Context, args sql.Row) cost { return cost{result: 2 * rowBytes(args)} },
	"concat_ws": concatWSCost, "export_set": exportSetCost, "json_pretty": jsonPathsCost, "json_search": jsonPathsCost,
	// The engine stops at max_allowed_packet, so only the result has to be checked.
	"uncompress": func(*sql.Context, sql.Row) cost { return cost{} },
}

// workFactors lists, by factor, the functions whose memory is at most that multiple of the size of their arguments.
var workFactors = map[int]string{
	// These are here because they overwrite a decimal argument, which may be a column of the row. Eval gives them a copy.
	1: "floor ceil ceiling",
	4: "insert make_set quote to_base64 upper ucase lower lcase json_array json_object json_array_append json_array_insert " +
		"json_insert json_set json_replace json_extract json_merge json_merge_patch json_merge_preserve",
	8:                   "reverse soundex date_format time_format json_quote",
	24:                  "find_in_set substring_index",
	bytesPerMatchedByte: "regexp_like regexp_instr regexp_substr",
}

// boundedFunctions replace the engine's own of the same names.
var boundedFunctions = sync.OnceValue(func() map[string]sql.Function {
	all, builtIn := map[string]sql.Function{}, function.NewRegistry()
	add := func(name string, estimate costOf) {
		inner, _ := builtIn.Function(nil, "", name)
		all[name] = sql.FunctionN{Name: name, Fn: func(ctx *sql.Context, args ...sql.Expression) (sql.Expression, error) {
			call, err := inner.NewInstance(ctx, args)
			if err != nil {
				return nil, err
			}
			return &bounded{Expression: call, name: name, estimate: estimate}, nil
		}}
	}
	for name, estimate := range costs {
		add(name, estimate)
	}
	for factor, names := range workFactors {
		for name := range strings.FieldsSeq(names) {
			add(name, func(_ *sql.Context, args sql.Row) cost { return cost{work: factor * rowBytes(args)} })
		}
	}
	return all
})

// guardedFunction returns the version of a function that respects the memory limits, if it has one.
func guardedFunction(name string) (sql.Function, bool) {
	if name = strings.ToLower(name); name == matchedFunction {
		return sql.Function1{Name: name, Fn: newMatched}, true
	}
	f, ok := boundedFunctions()[name]
	return f, ok
}

// countOf converts an argument that is a repeat count or a length. It caps the count just above the size of the largest result.
func countOf(ctx *sql.Context, x any) int {
	converted, _, _ := types.Float64.Convert(ctx, x)
	if n, _ := converted.(float64); n > 0 {
		return int(min(n, MaxPacketBytes+1))
	}
	return 0
}

func textOf(ctx *sql.Context, x any) string {
	converted, _, _ := types.LongText.Convert(ctx, x)
	text, _ := converted.(string)
	return text
}

func padCost(ctx *sql.Context, args sql.Row) cost { return cost{result: countOf(ctx, args[1])} }

func repeatCost(ctx *sql.Context, args sql.Row) cost {
	return cost{result: len(textOf(ctx, args[0])) * countOf(ctx, args[1])}
}

func replaceCost(ctx *sql.Context, args sql.Row) cost {
	text, from, to := textOf(ctx, args[0]), textOf(ctx, args[1]), textOf(ctx, args[2])
	if from == "" {
		return cost{}
	}
	return cost{result: len(text) + strings.Count(text, from)*(len(to)-len(from))}
}

// regexpReplaceCost assumes a match at each place, unless that would be so much that it is worth counting them.
func regexpReplaceCost(ctx *sql.Context, args sql.Row) cost {
	c, matches := cost{work: bytesPerMatchedByte * rowBytes(args[:2])}, textBytes(args[0])+1
	if matches*textBytes(args[2]) > largeBytes && checkMemory(ctx, c.work) == nil {
		// Ignoring case finds at least as many in all but odd patterns, whatever the flags are.
		if pattern, err := regexp.Compile("(?im)" + textOf(ctx, args[1])); err == nil {
			matches = len(pattern.FindAllStringIndex(textOf(ctx, args[0]), -1))
		}
	}
	c.work += 4 * matches * textBytes(args[2])
	return c
}

func concatWSCost(_ *sql.Context, args sql.Row) cost {
	return cost{result: rowBytes(args[1:]) + textBytes(args[0])*max(len(args)-2, 0)}
}

func exportSetCost(_ *sql.Context, args sql.Row) cost {
	const bits = 64
	return cost{work: 2 * bits * rowBytes(args)}
}

// jsonPathsCost is for functions that print the path or the indentation of each element.
func jsonPathsCost(ctx *sql.Context, args sql.Row) cost {
	document, _, _ := types.JSON.Convert(ctx, args[0])
	size := sizeOfJSON(document)
	return cost{work: 4 * (size.text + size.paths)}
}

// bounded is a function call that is not made if it would take too much memory. As in MySQL, a result above max_allowed_packet is NULL,
// with a warning.
type bounded struct {
	sql.Expression
	name     string
	estimate costOf

	// onArguments is the same call, on a row of the values of its arguments.
	once        sync.Once
	onArguments sql.Expression
	err         error
}

var (
	_ sql.FunctionExpression = (*bounded)(nil)
	_ sql.CollationCoercible = (*bounded)(nil)
)

func (b *bounded) FunctionName() string       { return b.name }
func (b *bounded) Description() string        { return b.name }
func (*bounded) IsNullable(*sql.Context) bool { return true }

func (b *bounded) CollationCoercibility(ctx *sql.Context) (sql.CollationID, byte) {
	return sql.GetCoercibility(ctx, b.Expression)
}

func (b *bounded) WithChildren(ctx *sql.Context, children ...sql.Expression) (sql.Expression, error) {
	call, err := b.Expression.WithChildren(ctx, children...)
	return &bounded{Expression: call, name: b.name, estimate: b.estimate}, err
}

// bind leaves constants in place, since the engine compiles a constant pattern only once.
func (b *bounded) bind(ctx *sql.Context) {
	fields := slices.Clone(b.Children())
	for i, child := range fields {
		if _, constant := child.(*expression.Literal); !constant {
			fields[i] = expression.NewGetField(i, child.Type(ctx), b.name, true)
		}
	}
	b.onArguments, b.err = b.Expression.WithChildren(ctx, fields...)
}

func (b *bounded) Eval(ctx *sql.Context, row sql.Row) (result any, err error) {
	if b.once.Do(func() { b.bind(ctx) }); b.err != nil {
		return nil, b.err
	}
	children := b.Children()
	args := make(sql.Row, len(children))
	for i, child := range children {
		if args[i], err = child.Eval(ctx, row); err != nil {
			return nil, err
		}
		if d, ok := args[i].(*apd.Decimal); ok {
			args[i] = new(apd.Decimal).Set(d)
		}
	}
	c := b.estimate(ctx, args)
	if c.result > MaxPacketBytes {
		return b.tooLarge(ctx)
	}
	if err := checkMemory(ctx, c.work+bytesPerResultByte*c.result); err != nil {
		return nil, err
	}
	const manySpaces = 1000
	if b.name == "space" && c.result > manySpaces {
		// The engine would copy the whole string for each space.
		return strings.Repeat(" ", c.result), nil
	}
	if result, err = b.onArguments.Eval(ctx, args); err != nil {
		return nil, err
	}
	return b.checked(ctx, result)
}

func (b *bounded) checked(ctx *sql.Context, result any) (any, error) {
	size, decoded := 0, 0
	switch result := result.(type) {
	case sql.JSONWrapper:
		measured := sizeOfJSON(result)
		if size = measured.text; measured.tooDeep {
			return nil, errJSONTooDeep
		}
	case string:
		size, decoded = len(result), decodedBytes(result)
	case []byte:
		size, decoded = len(result), decodedBytes(result)
	}
	if size > MaxPacketBytes {
		return b.tooLarge(ctx)
	}
	return result, checkMemory(ctx, max(decoded, (bytesPerResultByte-1)*size))
}

// tooLarge is an error in a statement that writes, as in MySQL's strict mode, so that no NULL is stored in place of a value.
func (b *bounded) tooLarge(ctx *sql.Context) (null any, _ error) {
	if s, ok := ctx.Session.(*Session); ok && (s.statement.changes || s.statement.ids.inserts) {
		return null, mysql.NewSQLError(codeResultTooLarge, "", resultTooLarge, b.name, MaxPacketBytes)
	}
	ctx.Warn(codeResultTooLarge, resultTooLarge, b.name, MaxPacketBytes)
	return null, nil
}
