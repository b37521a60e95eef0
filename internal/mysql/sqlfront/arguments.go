//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// argumentType is what a plan depends on, of an argument.
type argumentType struct {
	physical value.Type
	declared sqlvalue.Type
}

func typesOf(args []sqlplan.Argument) []argumentType {
	all := make([]argumentType, len(args))
	for i, arg := range args {
		all[i] = argumentType{arg.Value.Type, arg.Type}
	}
	return all
}

// anyInteger has the type of all the arguments that are an int64, so that they share a plan.
var anyInteger = sqlplan.Argument{Value: value.OfInt(0), Type: sqlvalue.Type{Kind: sqlvalue.Integer, Digits: 19}}

func exactArgument(text []byte) (sqlplan.Argument, error) {
	v, t, ok := sqlvalue.ParseExact(text)
	if !ok {
		return sqlplan.Argument{}, errs.Unsupported("the number %.80s is not supported here", text)
	}
	if v.Kind == value.Int64 {
		t = anyInteger.Type
	}
	return sqlplan.Argument{Value: v, Type: t}, nil
}

func doubleArgument(x float64) (sqlplan.Argument, error) {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return sqlplan.Argument{}, errs.Unsupported("the number %v is not supported", x)
	}
	return sqlplan.Argument{Value: value.OfFloat(x), Type: sqlvalue.Type{Kind: sqlvalue.Double}}, nil
}

// textArgument takes what is not UTF-8 for bytes, since drivers send those as strings.
func textArgument(text []byte, collation sql.CollationID, coercibility sqlvalue.Coercibility) sqlplan.Argument {
	kind := value.String
	if collation == sql.Collation_binary || !utf8.Valid(text) {
		kind, collation = value.Bytes, sql.Collation_binary
	}
	return sqlplan.Argument{
		Value: value.Value{Type: value.Type{Kind: kind}, Data: text}, Type: sqlvalue.Type{Kind: sqlvalue.Text, Collation: collation, Coercibility: coercibility},
	}
}

var timeKinds = map[querypb.Type]sqlvalue.Kind{
	sqltypes.Date: sqlvalue.Date, sqltypes.Datetime: sqlvalue.Datetime, sqltypes.Timestamp: sqlvalue.Datetime, sqltypes.Time: sqlvalue.Time,
}

func timeArgument(text []byte, kind sqlvalue.Kind) (arg sqlplan.Argument, _ error) {
	var ok bool
	if arg.Type.Kind = kind; kind == sqlvalue.Time {
		arg.Value = value.OfInt(0)
		arg.Value.Int, _, ok = sqlvalue.ParseTime(text)
	} else {
		var m sqlvalue.Moment
		m, ok = sqlvalue.ParseMoment(text)
		arg.Value = m.Value()
	}
	if !ok {
		return arg, errs.Unsupported("the date or time %.80q is not supported here", text)
	}
	if arg.Value.Int%int64(time.Second/time.Microsecond) != 0 {
		arg.Type.Scale = sqlvalue.MostTimeScale
	}
	if kind == sqlvalue.Date {
		day, err := value.OfTime(value.Date, arg.Value.Time())
		return sqlplan.Argument{Value: day, Type: sqlvalue.Type{Kind: kind}}, err
	}
	return arg, nil
}

// MendTimes rewrites the bound dates and times as MySQL writes them. The protocol library drops all their leading zeros, so that it gives
// 4 µs as ".4".
func MendTimes(bound map[string]*querypb.BindVariable, declared []int32) {
	for i, t := range declared {
		kind, v := timeKinds[querypb.Type(t)], bound["v"+strconv.Itoa(i+1)]
		if kind == sqlvalue.Null || len(v.GetValue()) == 0 {
			continue
		}
		if whole, micros, has := bytes.Cut(v.Value, []byte(".")); has {
			v.Value = fmt.Appendf(nil, "%s.%06s", whole, micros)
		}
		if arg, err := timeArgument(v.Value, kind); err == nil {
			v.Value = arg.Type.AppendText(nil, arg.Value)
		}
	}
}

// argumentsOf returns those of a prepared statement, in their order.
func (s *Session) argumentsOf(bound map[string]*querypb.BindVariable, declared []int32) ([]sqlplan.Argument, error) {
	args := make([]sqlplan.Argument, len(bound))
	for i := range args {
		var err error
		switch v := bound["v"+strconv.Itoa(i+1)]; {
		case v.GetType() == sqltypes.Null:
		case sqltypes.IsIntegral(v.Type) || v.Type == sqltypes.Decimal:
			if n, wrong := strconv.ParseInt(string(v.Value), 10, 64); wrong == nil {
				args[i] = sqlplan.Argument{Value: value.OfInt(n), Type: anyInteger.Type}
			} else {
				args[i], err = exactArgument(v.Value)
			}
		case sqltypes.IsFloat(v.Type):
			x, _ := strconv.ParseFloat(string(v.Value), 64)
			args[i], err = doubleArgument(x)
		case sqltypes.IsQuoted(v.Type) && timeKinds[querypb.Type(declared[i])] != sqlvalue.Null:
			args[i], err = timeArgument(v.Value, timeKinds[querypb.Type(declared[i])])
		default:
			args[i] = textArgument(v.Value, s.settings.Collation, sqlvalue.Literal)
		}
		if err != nil {
			return nil, err
		}
	}
	return args, nil
}

// argumentOf converts a value of go-mysql-server's, unless there is an error in its place.
func argumentOf(ctx *sql.Context, x any, coercibility sqlvalue.Coercibility, err error) (none sqlplan.Argument, _ error) {
	if err != nil {
		return none, errs.Unsupported("%v", err)
	}
	switch x := x.(type) {
	case nil:
		return none, nil
	case int, int8, int16, int32, int64, uint8, uint16, uint32, uint64:
		return exactArgument(fmt.Append(nil, x))
	case *apd.Decimal:
		return exactArgument(x.Append(nil, 'f'))
	case float64:
		return doubleArgument(x)
	case string:
		return textArgument([]byte(x), ctx.GetCollation(), coercibility), nil
	case []byte:
		return textArgument(x, sql.Collation_binary, coercibility), nil
	case time.Time:
		_, offset := x.Zone()
		shown := sqlvalue.Moment{Micros: x.Add(time.Duration(offset) * time.Second).UnixMicro()}
		if coercibility == sqlvalue.System {
			return sqlplan.Argument{Value: shown.Value(), Type: sqlvalue.Type{Kind: sqlvalue.Datetime, Scale: sqlvalue.MostTimeScale}}, nil
		}
	}
	return none, errs.Unsupported("a value of the type %T is not supported here", x)
}
