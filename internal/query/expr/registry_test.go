package expr

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/doctable"
)

func TestTheDocsListEveryFunction(t *testing.T) {
	const path, header = "../../../docs/functions.md", "| Function | Result | Meaning |\n|---|---|---|\n"
	for _, c := range chapters {
		table := header
		for _, f := range c.functions {
			if table += fmt.Sprintf("| `%s` | %s | %s", f.signature, f.result, f.summary); f.aliases != "" {
				table += " It is also named `" + strings.ReplaceAll(f.aliases, " ", "`, `") + "`."
			}
			table += " |\n"
		}
		doctable.Check(t, path, c.title, table)
	}
}

func TestAnUnknownFunctionSuggestsTheNearest(t *testing.T) {
	_, err := Apply("substrng", nil)
	check.Is(t, err, nil, `"substrng"`, "did you mean substring?")
	check.Is(t, UnknownFunction("stdev", "stddev"), nil, "did you mean stddev?")
	check.Equal(t, UnknownFunction("frobnicate").Error(), `unknown function "frobnicate"`)
}

func TestErrorsNameTheCause(t *testing.T) {
	for sql, want := range map[string]string{
		"s::TIMESTAMP - 3600":  "an interval beside a timestamp",
		"s::DATE - '2001-1-1'": "days or an interval beside a date, but '2001-1-1'",
		"s -> 1.5":             "json_extract takes",
		"s::UUID":              "use VARCHAR",
	} {
		_, err := bind(parse(t, sql))
		check.Is(t, err, nil, want)
	}
}

// Every function is given every short list of some extreme arguments, as constants and as columns.
func TestNoArgumentsMakeAFunctionPanic(t *testing.T) {
	samples := []value.Value{
		{}, value.OfInt(math.MinInt64), value.OfInt(math.MaxInt64), value.OfFloat(math.NaN()), value.OfString(""), value.OfString("y"),
		{Type: dateType, Int: math.MaxInt32}, {Type: timestampType, Int: math.MinInt64}, {Type: value.Type{Kind: value.Decimal, Scale: 18}, Int: -1},
		value.Span{Months: math.MinInt32, Micros: math.MaxInt64}.Value(nil), {Type: bytesType, Data: []byte{0xFF}},
	}
	var f Frame
	var try func(name string, args []*Expr, columns []vector.Vector, most int)
	try = func(name string, args []*Expr, columns []vector.Vector, most int) {
		if e, err := Apply(name, slices.Clone(args)); err == nil {
			f.Load(&vector.Batch{Len: 1, Columns: columns})
			if _, err = f.Eval(e); err != nil && !e.MayFail() && !errors.Is(err, errs.ErrTooLarge) {
				t.Errorf("%s can't fail, but did: %v", e, err)
			}
		}
		for i := 0; i < len(samples) && len(args) < most; i++ {
			v := samples[i]
			arg := Const(v)
			if !v.IsNull() && (i+len(args))%2 == 0 {
				arg = Column(len(args), v.Type, fmt.Sprint("c", len(args)))
			}
			try(name, append(args, arg), append(columns, vector.Repeat(v.Type, v, 1)), most)
		}
	}
	for _, overloads := range []map[string]overload{operators, registry()} {
		for name, o := range overloads {
			try(name, nil, nil, min(o.most, 3))
		}
	}
}

func TestRandomIsNeitherFoldedNorShared(t *testing.T) {
	e, err := bind(parse(t, "random() = random() OR uuid() = uuid() OR random() >= 1"))
	check.OK(t, err)
	check.Equal(t, e.Volatile(), true)
	var f Frame
	f.Load(&vector.Batch{Len: 100})
	check.OK(t, f.Filter(e))
	check.Equal(t, f.Rows.Count(), 0)
}

func TestLongResultsAreRefusedBeforeTheyExhaustMemory(t *testing.T) {
	long := vector.Repeat(stringType, value.OfString(strings.Repeat("a", 1<<20)), 200)
	for _, sql := range []string{"repeat(s, 1000000000000)", "lpad('', 1000000000000, s)", "replace(s, 'a', s)", "s || s", "repeat(s, 2)"} {
		e, err := bind(parse(t, sql))
		check.OK(t, err)
		if e.Cost().Strings < 2 {
			t.Errorf("the cost of %s does not tell that its result is longer", sql)
		}
		var f Frame
		f.Load(&vector.Batch{Len: long.Len, Columns: []vector.Vector{long}})
		_, err = f.Eval(e)
		check.Is(t, err, errs.ErrTooLarge)
	}
}

func TestComparableKeysAreTheSameJustIfEqual(t *testing.T) {
	var samples []value.Value
	for _, sql := range []string{
		"1", "1.00", "1e0", "TRUE", "9223372036854775807", "0.5", "'1'", `'\x31'`, `'\x31'::BLOB`, "DATE '2001-01-01'", "'2001-01-01'::TIMESTAMP",
		"INTERVAL '1 month'", "INTERVAL '29 days 24 hours'", "INTERVAL '1 second'",
	} {
		e, err := bind(parse(t, sql))
		check.OK(t, err)
		v, _ := e.Constant()
		samples = append(samples, v)
	}
	for _, a := range samples {
		for _, b := range samples {
			columns := []vector.Vector{vector.Repeat(a.Type, a, testRows), vector.Repeat(b.Type, b, testRows)}
			args := []*Expr{Column(0, a.Type, "a"), Column(1, b.Type, "b")}
			same, err := Apply("=", args)
			x, y, keyErr := Comparable(args[0], args[1])
			if check.Equal(t, keyErr == nil, err == nil); err != nil {
				continue
			}
			check.Equal(t, x.Type, y.Type)
			if want := answer(same, columns); !agree(want, "error") && want != fmt.Sprint("bool ", answer(x, columns) == answer(y, columns)) {
				t.Errorf("%s = %s is %s, but their keys are %s and %s", a, b, want, answer(x, columns), answer(y, columns))
			}
		}
	}
}
