package expr

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// typeNames holds the names of each kind, between commas: KiVi's own, SQL's and DuckDB's.
var typeNames = [...]string{
	value.Bool: "bool,boolean,logical",
	value.Int64: "int64,bigint,integer,int,smallint,tinyint,hugeint,long,short,signed,int1,int2,int4,int8,int16,int32,int128," +
		"ubigint,uinteger,usmallint,utinyint,uhugeint,uint8,uint16,uint32,uint64,uint128",
	value.Float64: "float64,double,double precision,float,real,float4,float8",
	value.Decimal: "decimal,numeric,dec",
	value.String:  "string,varchar,text,char,character,character varying,char varying,bpchar,nvarchar,json",
	value.Bytes:   "bytes,blob,bytea,binary,varbinary",
	value.Date:    "date",
	value.Timestamp: "timestamp,datetime,timestamptz,timestamp_us,timestamp with time zone," +
		"timestamp without time zone",
	value.Interval: "interval",
}

// substitutes says what serves in place of some types of other databases.
var substitutes = map[string]string{
	"uuid": "VARCHAR", "jsonb": "JSON", "time": "a timestamp, or strftime(t, '%X') for its time of day",
	"serial": rowNumbers, "bigserial": rowNumbers,
}

const rowNumbers = "BIGINT, or a table without a key, which numbers its rows in _rowid"

// TypeNamed returns the type that has a name, in lower case, and the given numbers in its parentheses. digits is the precision of a
// decimal, and else 0.
func TypeNamed(name string, sizes []int64) (t value.Type, digits int, err error) {
	kind := slices.IndexFunc(typeNames[:], func(names string) bool { return slices.Contains(strings.Split(names, ","), name) })
	switch t.Kind = value.Kind(kind); {
	case kind <= 0 && substitutes[name] != "":
		return value.Type{}, 0, fmt.Errorf("there is no type %s; use %s", name, substitutes[name])
	case kind <= 0:
		const known = "bool, int64, float64, decimal, string, bytes, date, timestamp and interval"
		return value.Type{}, 0, fmt.Errorf("unknown type %.80q; the types are %s", name, known)
	case t.Kind == value.Decimal:
		return decimalSized(sizes)
	case t.Kind == value.Timestamp && len(sizes) > 0:
		if !slices.Equal(sizes, []int64{6}) {
			return value.Type{}, 0, errors.New("a timestamp has 6 digits after the second; date_trunc cuts them")
		}
		return t, 0, nil
	case len(sizes) > 0 && t.Kind != value.String:
		return value.Type{}, 0, fmt.Errorf("the type %s takes no size", name)
	default:
		return t, 0, nil
	}
}

func decimalSized(sizes []int64) (value.Type, int, error) {
	numbers := [2]int64{value.DecimalDigits, 3}
	if len(sizes) > 0 {
		numbers[1] = 0
	}
	copy(numbers[:], sizes)
	digits, scale := numbers[0], numbers[1]
	if len(sizes) > 2 || digits < 1 || scale < 0 || scale > min(digits, value.WideDigits) {
		return value.Type{}, 0,
			fmt.Errorf("decimal(digits, scale) needs a digit at least, and a scale of at most digits and %d", value.WideDigits)
	}
	if digits > value.DecimalDigits {
		return wideType(uint8(scale)), int(min(digits, value.WideDigits)), nil
	}
	return value.Type{Kind: value.Decimal, Scale: uint8(scale)}, int(digits), nil
}

// CastTo is Cast to a type that TypeNamed has returned.
func CastTo(e *Expr, t value.Type, digits int) (*Expr, error) {
	e, err := Cast(e, t)
	if err != nil || digits == 0 {
		return e, err
	}
	return withPrecision(e, digits), nil
}
