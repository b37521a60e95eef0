package expr

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// testColumns has the name and the type of each column that bind knows.
var testColumns = []schema.Column{
	{Name: "s", Type: stringType}, {Name: "t", Type: stringType}, {Name: "m", Type: intType}, {Name: "n", Type: intType},
	{Name: "d", Type: dateType}, {Name: "price", Type: value.Type{Kind: value.Decimal, Scale: 2}},
}

// randomColumn returns a vector with few or many distinct values, plain or packed, with or without NULLs.
func randomColumn(random *rand.Rand, t value.Type, rows int) vector.Vector {
	v, distinct := vector.Vector{Type: t, Packed: true, Width: 2, Base: -random.Int64N(5)}, []int{1, 3, 9, 40, 300}[random.IntN(5)]
	if t == stringType {
		letters, texts := []rune("aaaAbB1 /zZ@[éȺⱥßİ€"), make([]string, distinct)
		letters = letters[:len(letters)-6*random.IntN(2)]
		for i := range texts {
			for range random.IntN(1 + random.IntN(50)) {
				texts[i] += string(letters[random.IntN(len(letters))])
			}
		}
		slices.Sort(texts)
		for _, text := range slices.Compact(texts) {
			v.AppendBytes([]byte(text))
		}
		v.Base, distinct = 0, v.Len
	}
	codes := make([]uint16, rows)
	if v.Len, v.MaxCode, v.Codes = rows, uint32(distinct-1), rawbytes.Of(codes); random.IntN(2) == 0 {
		v.Nulls = vector.NewMask(rows)
	}
	for row := range codes {
		if codes[row] = uint16(random.IntN(distinct)); v.Nulls != nil && random.IntN(4) == 0 {
			v.Nulls.Set(row)
		}
	}
	if random.IntN(3) > 0 {
		return v
	}
	plain := vector.Vector{Type: t}
	plain.AppendRange(&v, 0, rows)
	return plain
}

// A frame of one row computes nothing for each code, packs no result and times no term.
func TestABatchAgreesWithItsRowsAlone(t *testing.T) {
	var list []string
	for i := range 60 {
		list = append(list, fmt.Sprint(i*i%299))
	}
	long := strings.Join(list, ", ")
	for i, sql := range []string{
		"length(s)", "bit_length(s)", "lower(s)", "upper(s || t)", "length(upper(s))", "left(s, 2)", "right(s, m)", "substring(s, 9, 10)",
		"split_part(s, '/', 2)", "s || '-' || m", "concat(s, t, n)", "coalesce(s, 'none')", "nullif(left(s, 1), 'a')", "regexp_replace(s, 'a+(.)', '\\1', 'g')",
		"s LIKE '%a%b%'", "s NOT ILIKE '%B%'", "contains(s, 'a') OR m > 2", "ends_with(s, 'a') AND t < s", "s IN ('', 'a', 'b')", "s NOT IN ('a', 'b', 'a longer one')", "s <> ''", "s = t",
		"length(s) IS NULL", "m % 3", "m // 4 + n", "100 // m", "n <> 0 AND 100 % n = 1", "TRY_CAST(left(s, 1) AS BIGINT)", "CAST(s AS BIGINT)",
		"m IN (" + long + ")", "n NOT IN (-1, " + long + ")", "m < n", "m > 1 AND n > 2 AND s > 'a' AND t LIKE '%a%'", "m > 1 OR n > 2 OR length(s) > 9",
		"CASE WHEN m < 2 THEN 'low' WHEN n < 5 THEN 'high' WHEN s < 'b' THEN 'low' END", "CASE WHEN m < n THEN -3 WHEN m = n THEN 200 ELSE 0 END",
		"CASE WHEN m < n THEN 1000 ELSE 0 END", "CASE WHEN s LIKE '%a' THEN price * price ELSE 0 END", "CASE WHEN m = 0 THEN 0 ELSE 7 // m END",
		"greatest(m, n, 2)", "least(s, t)", "least(m / 2, price)", "year(d + m)", "d + m * INTERVAL 1 DAY", "abs(m) * INTERVAL 1 DAY", "strftime(d, '%Y-%m')", "sqrt(m)",
		"-m * 1000", "-m + -n + length(s) + day(d)", "m & n | xor(m, 5)", "price - m", "round(price * 5, 1)", "round(price, 1)", "-price * 99999999999999999.0 * 1000",
	} {
		e, err := bind(parse(t, sql))
		check.OK(t, err)
		var all, one Frame
		for round := range 40 {
			random := rand.New(rand.NewPCG(uint64(i), uint64(round)))
			b := vector.Batch{Len: 200 + random.IntN(500)}
			b.Live = vector.NewMask(b.Len)
			for row, percent := 0, []int{100, 100, 60, 10}[random.IntN(4)]; row < b.Len; row++ {
				if random.IntN(100) < percent {
					b.Live.Set(row)
				}
			}
			for _, c := range testColumns {
				b.Columns = append(b.Columns, randomColumn(random, c.Type, b.Len))
			}
			want, failure := rowsAlone(&one, e, &b)
			if all.Load(&b); round%2 == 0 {
				all.Compact(0)
			}
			got, err := all.Eval(e)
			if (err == nil) != (failure == nil) {
				t.Fatalf("%s, round %d: got the error %v, want %v", sql, round, err, failure)
			}
			if err == nil {
				checkRows(t, fmt.Sprint(sql, ", round ", round), got, all.Rows, want)
			}
		}
	}
}

func rowsAlone(f *Frame, e *Expr, b *vector.Batch) (values []value.Value, _ error) {
	single := vector.Batch{Len: 1, Columns: make([]vector.Vector, len(b.Columns))}
	for row := range b.Live.All() {
		for _, c := range Columns(e) {
			single.Columns[c] = vector.Repeat(b.Columns[c].Type, b.Columns[c].Value(row), 1)
		}
		f.Load(&single)
		v, err := f.Eval(e)
		if err != nil {
			return nil, err
		}
		values = append(values, v.Value(0).Clone())
	}
	return values, nil
}

func checkRows(t *testing.T, name string, got *vector.Vector, rows vector.Mask, want []value.Value) {
	for row := range rows.All() {
		if Literal(got.Value(row)) != Literal(want[0]) {
			t.Fatalf("%s: row %d is %s, want %s", name, row, got.Value(row), want[0])
		}
		want = want[1:]
	}
	for code := uint32(0); got.Packed && code < got.LastCode(); code++ {
		if value.Compare(got.Decode(code), got.Decode(code+1)) >= 0 {
			t.Fatalf("%s: the codes do not rise at %d", name, code)
		}
	}
}

func TestDivisionByAConstantAgreesWithGo(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	divisors := []int64{1, 2, 3, 7, 1 << 32, 1 << 62, 1<<62 + 1, math.MaxInt64}
	for range 300 {
		divisors = append(divisors, max(random.Int64()>>random.IntN(63), 1))
	}
	var f Frame
	for _, d := range divisors {
		v := vector.Vector{Type: intType, Ints: []int64{0, math.MinInt64, math.MaxInt64}}
		for range 50 {
			x := int64(random.Uint64()) >> random.IntN(64) / d * d
			v.Ints = append(v.Ints, x-1, x, x+1, math.MaxInt64/d*d-1)
		}
		v.Len = len(v.Ints)
		f.Load(&vector.Batch{Len: v.Len, Columns: []vector.Vector{v}})
		args := []*Expr{Column(0, intType, "x"), Const(value.OfInt(d))}
		got, err := f.EvalAll(nil, []*Expr{divideByConstant("//", args), divideByConstant("%", args)})
		check.OK(t, err)
		for i, x := range v.Ints {
			if got[0].Int(i) != x/d || got[1].Int(i) != x%d {
				t.Fatalf("%d by %d is %d, and leaves %d", x, d, got[0].Int(i), got[1].Int(i))
			}
		}
	}
}
