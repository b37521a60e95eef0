//go:build gms_pure_go

package sqlvalue

import (
	"strings"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

const prefix = "mysql."

// Op returns the operator of a plan that calls a function of this package, for a result of some type.
func Op(name string, result value.Type) string { return expr.ExternalOp(prefix+name, result) }

// IsOp reports whether an operator is one that Op has returned.
func IsOp(op string) bool { return strings.HasPrefix(op, prefix) }

// call is one row's call of a function. No argument is NULL.
type call struct {
	result value.Type
	args   []value.Value
	// buffer is memory for a string.
	buffer []byte
}

var null value.Value

func (c call) int(i int) int64              { return c.args[i].Int }
func (c call) bytes(i int) []byte           { return c.args[i].Data }
func (c call) number(n int64) value.Value   { return value.Value{Type: c.result, Int: n} }
func (c call) text(data []byte) value.Value { return value.Value{Type: c.result, Data: data} }

// defined has every function by its name. It does not change after init.
var defined = map[string]func(call) (value.Value, error){}

func register(name string, f func(call) (value.Value, error), mayFail bool) {
	defined[name] = f
	expr.Define(prefix+name, expr.External{MayFail: mayFail, Compute: func(result value.Type, args []value.Value, buffer []byte) (value.Value, error) {
		return f(call{result, args, buffer})
	}})
}

func define(functions map[string]func(call) value.Value) {
	for name, f := range functions {
		register(name, func(c call) (value.Value, error) { return f(c), nil }, false)
	}
}

func defineFailing(functions map[string]func(call) (value.Value, error)) {
	for name, f := range functions {
		register(name, f, true)
	}
}

func init() {
	for _, functions := range []map[string]func(call) value.Value{collationFunctions, numberFunctions, textFunctions, timeFunctions} {
		define(functions)
	}
	defineFailing(failingNumberFunctions)
	defineFailing(failingTextFunctions)
	defineFailing(jsonFunctions)
	defineStrict()
}

const codeOutOfRange = 1690

// OutOfRange is the error of a result that does not fit a type.
func OutOfRange(typeName string) error {
	return mysql.NewSQLError(codeOutOfRange, "22003", "%s value is out of range", typeName)
}

// ErrSeveralRows is the error of a subquery that stands for a value.
var ErrSeveralRows = mysql.NewSQLError(mysql.ERSubqueryNo1Row, "21000", "Subquery returns more than 1 row")

var errLongDecimal = errs.Unsupported("a decimal of more than %d digits in an expression is not supported", value.WideDigits)
