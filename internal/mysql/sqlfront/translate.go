//go:build gms_pure_go

package sqlfront

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// These keep a query well within KiVi's limits.
const (
	mostArguments = 2000
	deepest       = 30
)

// translator writes expressions on one table in KiVi's language, where they are sure to mean the same.
type translator struct {
	ctx   *sql.Context
	table *table
	// ids has the ids of the table's columns, and aliases has the expressions that other ids stand for.
	ids     sql.ColSet
	aliases map[sql.ColumnId]sql.Expression
	// args is the constants of the conditions so far. Scalars have theirs written out.
	args []value.Value
}

// term is a translated scalar. Its zero value says that there is no translation.
type term struct {
	text string
	// column has its types.
	column    *sqltable.Column
	agreement sqltable.Agreement
	// mayFail says that KiVi has an error for some values, where MySQL may not.
	mayFail bool
}

func computed(declared sql.Type, kind value.Kind) *sqltable.Column {
	return &sqltable.Column{Column: sql.Column{Type: declared}, Stored: value.Type{Kind: kind}}
}

var (
	integers  = computed(types.Int64, value.Int64)
	floats    = computed(types.Float64, value.Float64)
	dateParts = computed(types.Int32, value.Int64)
)

var specialTypes = []querypb.Type{sqltypes.Year, sqltypes.Bit, sqltypes.Time, sqltypes.Set, sqltypes.Float32, sqltypes.Binary}

// kind returns how a term computes and compares with others, or value.Null if MySQL has rules of its own for that.
func (t term) kind() value.Kind {
	if t.agreement != sqltable.OnOrder {
		return value.Null
	}
	switch declared := t.column.Type.Type(); {
	case slices.Contains(specialTypes, declared):
		return value.Null
	case t.column.Stored.Kind == value.Bool:
		return value.Int64
	default:
		return t.column.Stored.Kind
	}
}

func (x *translator) scalar(e sql.Expression, depth int) term {
	if depth > deepest {
		return term{}
	}
	switch e := e.(type) {
	case *expression.Alias:
		return x.scalar(e.Child, depth+1)
	case *expression.GetField:
		if aliased, ok := x.aliases[e.Id()]; ok && !x.ids.Contains(e.Id()) {
			return x.scalar(aliased, depth+1)
		}
		if at := x.table.Find(e.Name()); at >= 0 && x.ids.Contains(e.Id()) {
			c := x.table.Columns[at]
			return term{text: sqlparse.InQuotes(c.Name), column: c, agreement: c.Agreement()}
		}
	case *function.Year:
		return x.datePart("year", e.Child, depth)
	case *function.Month:
		return x.datePart("month", e.Child, depth)
	case *function.Day:
		return x.datePart("day", e.Child, depth)
	case *expression.Arithmetic:
		return x.arithmetic(e, depth)
	}
	return term{}
}

func (x *translator) datePart(name string, of sql.Expression, depth int) term {
	if t := x.scalar(of, depth+1); t.kind() == value.Date || t.kind() == value.Timestamp {
		return term{text: name + "(" + t.text + ")", column: dateParts, agreement: sqltable.OnOrder}
	}
	return term{}
}

// arithmetic knows +, - and * of signed integers and of doubles. Division differs, in its type and at zero.
func (x *translator) arithmetic(e *expression.Arithmetic, depth int) term {
	result := floats
	if types.IsSigned(e.Type(x.ctx)) {
		result = integers
	} else if e.Type(x.ctx).Type() != sqltypes.Float64 {
		return term{}
	}
	var texts []string
	fromTable := false
	for _, operand := range e.Children() {
		t := x.scalar(operand, depth+1)
		if constant, ok := operand.(*expression.Literal); ok && types.IsSigned(constant.Type(x.ctx)) && constant.Value() != nil {
			texts = append(texts, fmt.Sprintf("(%d)", constant.Value()))
		} else if t.kind() == result.Stored.Kind && t.column.Stored.Kind != value.Bool && !types.IsUnsigned(t.column.Type) {
			texts, fromTable = append(texts, t.text), true
		} else {
			return term{}
		}
	}
	if !fromTable || e.Op != "+" && e.Op != "-" && e.Op != "*" {
		return term{}
	}
	return term{"(" + strings.Join(texts, " "+e.Op+" ") + ")", result, sqltable.OnOrder, result == integers}
}

func isConstant(e sql.Expression) bool {
	switch e := e.(type) {
	case *expression.Arithmetic:
		return isConstant(e.LeftChild) && isConstant(e.RightChild)
	case *expression.Literal:
		return true
	default:
		return false
	}
}

// constant returns a constant as a value of a term's type, if that is what MySQL compares.
func (x *translator) constant(e sql.Expression, other term) (v value.Value, ok bool) {
	if !isConstant(e) {
		return v, false
	}
	given, failure := e.Eval(x.ctx, nil)
	if given == nil || failure != nil {
		return v, false
	}
	ok = true
	t, stored := e.Type(x.ctx), value.Type{Kind: other.kind(), Scale: other.column.Stored.Scale}
	switch stored.Kind {
	case value.Int64, value.Decimal:
		if decimal, isDecimal := given.(*apd.Decimal); isDecimal && stored.Kind == value.Decimal {
			given = decimal.Text('f')
		} else {
			ok = types.IsInteger(t)
		}
	case value.Float64:
		var err error
		given, _, err = types.Float64.Convert(x.ctx, given)
		ok = err == nil && (types.IsInteger(t) || types.IsFloat(t) || types.IsDecimal(t))
	case value.String:
		ok = types.IsTextOnly(t)
	case value.Bytes:
		ok = types.IsBinaryType(t) && !types.IsJSON(t)
	case value.Date, value.Timestamp:
		var instant time.Time
		if instant, ok = timeOf(given); !instant.Equal(instant.Truncate(24 * time.Hour)) {
			stored.Kind = value.Timestamp
		}
		given = instant
	case value.Null, value.Bool:
		ok = false
	}
	v, err := value.From(stored, given)
	return v, ok && err == nil
}

func timeOf(x any) (instant time.Time, ok bool) {
	if text, isText := x.(string); isText {
		for _, layout := range []string{time.DateOnly, time.DateTime} {
			if parsed, err := time.Parse(layout, text); err == nil {
				x = parsed
			}
		}
	}
	instant, ok = x.(time.Time)
	return instant.UTC(), ok && instant.Nanosecond()%1000 == 0
}
