package operators

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// term is a random expression: its text, and the plainest way to compute it for one row.
type term struct {
	sql  string
	eval func(row) value.Value
}

const modelColumns = "zone string key, id int key, n int, wide int, x float, y float, d money, s string, raw bytes, ok bool, day date, at timestamp"

// generator makes rows of modelColumns and terms over them. Numbers that take
// part in arithmetic are small, and floats are quarters, so that all of it is exact.
type generator struct {
	*rand.Rand
	*fixture
}

func oneOf[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g generator) value(column string, spread int64) value.Value {
	v := value.Value{Type: g.table.Columns[g.table.Find(column)].Type, Int: g.Int64N(spread) - spread/3}
	switch column {
	case "wide":
		v.Int = oneOf(g, v.Int, v.Int<<20, v.Int<<40, math.MaxInt64-g.Int64N(2), math.MinInt64+g.Int64N(2))
	case "x":
		v = value.OfFloat(float64(v.Int) / 4)
	case "y":
		v = value.OfFloat(oneOf(g, float64(v.Int), 0, math.Copysign(0, -1), math.NaN(), math.Inf(1), math.Inf(-1)))
	case "zone", "s", "raw":
		v.Data = []byte(oneOf(g, "", "a", "ab", "é", "Abababab") + oneOf(g, "", "b", "\x00", strconv.FormatInt(v.Int, 10)))
		v.Int = 0
	case "ok":
		v.Int &= 1
	case "at":
		v.Int *= value.MicrosPerDay / 4
	}
	return v
}

func (g generator) fill(rows int) {
	for range rows {
		g.rows = append(g.rows, make(row, len(g.table.Columns)))
	}
	for c, column := range g.table.Columns {
		spread, nullPercent := oneOf[int64](g, 1, 3, 20, 20, 300, 70_000), oneOf(g, 0, 0, 0, 10, 50, 100)
		for i, r := range g.rows {
			if column.Name == "id" {
				r[c] = value.OfInt(int64(i))
			} else if column.Name == "zone" || g.IntN(100) >= nullPercent {
				r[c] = g.value(column.Name, spread)
			}
		}
	}
	slices.SortStableFunc(g.rows, func(a, b row) int { return value.Compare(a[0], b[0]) })
}

func (g generator) column(names ...string) term {
	name := oneOf(g, names...)
	c := g.table.Find(name)
	return term{`"` + name + `"`, func(r row) value.Value { return r[c] }}
}

// constant is a value like those of some column.
func (g generator) constant(names ...string) term {
	name := oneOf(g, names...)
	v := g.value(name, 20)
	if len(g.rows) > 0 && g.IntN(2) == 0 {
		stored := oneOf(g, g.rows...)[g.table.Find(name)]
		v = either(stored.IsNull(), v, stored)
	}
	sql := fmt.Sprintf("CAST('%s' AS %s)", v, map[value.Kind]string{
		value.Bool: "BOOL", value.Int64: "BIGINT", value.Float64: "DOUBLE", value.Decimal: "DECIMAL(18,2)",
		value.String: "TEXT", value.Bytes: "BLOB", value.Date: "DATE", value.Timestamp: "TIMESTAMP",
	}[v.Kind])
	if v.Kind == value.Bytes {
		sql = "CAST('" + strings.NewReplacer("0x", `\x`, " ", "").Replace(fmt.Sprintf("% #x", v.Data)) + "' AS BLOB)"
	}
	return term{sql, func(row) value.Value { return v }}
}

// strict is a function that is NULL where an argument is.
func strict(format string, f func(v ...value.Value) value.Value, args ...term) term {
	return lenient(format, func(v ...value.Value) value.Value {
		if slices.ContainsFunc(v, value.Value.IsNull) {
			return value.Value{}
		}
		return f(v...)
	}, args...)
}

func lenient(format string, f func(v ...value.Value) value.Value, args ...term) term {
	for _, arg := range args {
		format = strings.Replace(format, "{}", arg.sql, 1)
	}
	return term{"(" + format + ")", func(r row) value.Value { return f(evalAll(args, r)...) }}
}

func evalAll(terms []term, r row) (values row) {
	for _, t := range terms {
		values = append(values, t.eval(r))
	}
	return values
}

// like returns a term of the same type as a column.
func (g generator) like(name string, depth int) term {
	if depth == 0 || g.IntN(3) == 0 {
		return oneOf(g, g.column, g.column, g.column, g.constant)(name)
	}
	sub := func(name string) term { return g.like(name, depth-1) }
	ints := func(format string, f func(a, b int64) int64, a, b term) term {
		t := g.table.Columns[g.table.Find(name)].Type
		return strict(format, func(v ...value.Value) value.Value { return value.Value{Type: t, Int: f(v[0].Int, v[1].Int)} }, a, b)
	}
	switch name + oneOf(g, "1", "2", "3", "?", "?") {
	case "n1", "d1":
		return ints("{} + {}", func(a, b int64) int64 { return a + b }, sub(name), sub(name))
	case "n2", "d2":
		return ints("{} * ({} % 7)", func(a, b int64) int64 { return a * (b % 7) }, sub(name), sub("n"))
	case "d3":
		return ints("abs({}) - {}", func(a, b int64) int64 { return max(a, -a) - 100*b }, sub("d"), sub("n"))
	case "n3":
		return strict("length({}) - month({})", func(v ...value.Value) value.Value {
			return value.OfInt(int64(len([]rune(v[0].String())) - int(v[1].Time().Month())))
		}, sub("s"), sub(oneOf(g, "day", "at")))
	case "day1":
		return ints("{} - CAST({} % 99 AS INT)", func(a, b int64) int64 { return a - b%99 }, sub("day"), sub("n"))
	case "x1", "x2", "y1":
		return strict("{} - {} / 4", func(v ...value.Value) value.Value {
			return value.OfFloat(v[0].Float() - float64(v[1].Int)/4)
		}, sub(name), sub("n"))
	case "s1":
		return strict("upper({})", func(v ...value.Value) value.Value { return value.OfString(strings.ToUpper(v[0].String())) }, sub("s"))
	case "s2":
		return strict("substr({}, 2)", func(v ...value.Value) value.Value {
			characters := []rune(v[0].String())
			return value.OfString(string(characters[min(1, len(characters)):]))
		}, sub("s"))
	case "ok1", "ok2", "ok3":
		return g.condition(depth - 1)
	}
	if g.IntN(2) == 0 {
		return lenient("coalesce({}, {})", func(v ...value.Value) value.Value { return either(!v[0].IsNull(), v[0], v[1]) }, sub(name), sub(name))
	}
	return lenient("CASE WHEN {} THEN {} WHEN {} THEN {} ELSE {} END", func(v ...value.Value) value.Value {
		return either(v[0].Int == 1, v[1], either(v[2].Int == 1, v[3], v[4]))
	}, g.condition(depth-1), sub(name), g.condition(0), sub(name), sub(name))
}

func either[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

// compareMixed orders two values whose types may differ.
func compareMixed(a, b value.Value) int {
	if a.Type == b.Type {
		return value.Compare(a, b)
	}
	switch {
	case a.Kind == value.Date || b.Kind == value.Date:
		return a.Time().Compare(b.Time())
	case a.Kind == value.Float64 || b.Kind == value.Float64:
		x, _ := strconv.ParseFloat(a.String(), 64)
		y, _ := strconv.ParseFloat(b.String(), 64)
		return cmp.Compare(value.FloatRank(x), value.FloatRank(y))
	default:
		return big.NewRat(a.Int, value.Pow10[a.Scale]).Cmp(big.NewRat(b.Int, value.Pow10[b.Scale]))
	}
}

// decide is OR if decisive is true, and else AND.
func decide(decisive bool) func(v ...value.Value) value.Value {
	return func(v ...value.Value) value.Value {
		result := value.OfBool(!decisive)
		for _, x := range v {
			if x.IsNull() {
				result = x
			} else if (x.Int == 1) == decisive {
				return x
			}
		}
		return result
	}
}

func (g generator) condition(depth int) term {
	family := oneOf(g, []string{"n", "wide", "x", "y", "d"}, []string{"n", "d", "x"}, []string{"id"},
		[]string{"s", "zone"}, []string{"raw"}, []string{"ok"}, []string{"day", "at"})
	subject := g.like(oneOf(g, family...), depth)
	relate := func(sign string, other term) term {
		return strict("{} "+sign+" {}", func(v ...value.Value) value.Value {
			return value.OfBool(strings.Contains(sign, []string{"<", "=", ">"}[compareMixed(v[0], v[1])+1]))
		}, subject, other)
	}
	switch g.IntN(6 + 5*min(depth, 1)) {
	case 0, 1:
		return relate(oneOf(g, "<", "<=", "=", "<>", ">=", ">"), g.constant(family...))
	case 2:
		return relate(oneOf(g, "<", "<=", "=", "<>", ">=", ">"), g.like(oneOf(g, family...), depth))
	case 3:
		name, texts, tests := oneOf(g, family...), []string{}, []term{}
		for range oneOf(g, 1, 2, 5, 80) {
			candidate := g.constant(name)
			texts, tests = append(texts, candidate.sql), append(tests, relate("=", candidate))
		}
		return term{"(" + subject.sql + " IN (" + strings.Join(texts, ", ") + "))", lenient("", decide(true), tests...).eval}
	case 4:
		return lenient("{} IS NULL", func(v ...value.Value) value.Value { return value.OfBool(v[0].IsNull()) }, subject)
	case 5:
		var pattern string
		for range g.IntN(5) {
			pattern += oneOf(g, "%", "%", "_", "a", "b", "ab", "é", "1")
		}
		matcher := regexp.MustCompile("^" + strings.NewReplacer("%", ".*", "_", ".").Replace(pattern) + "$")
		return strict("{} LIKE '"+pattern+"'", func(v ...value.Value) value.Value {
			return value.OfBool(matcher.Match(v[0].Data))
		}, g.like(oneOf(g, "s", "zone"), depth))
	case 6:
		return strict("NOT {}", func(v ...value.Value) value.Value { return value.OfBool(v[0].Int == 0) }, g.condition(depth-1))
	case 7, 8:
		return lenient("{} AND {}", decide(false), g.condition(depth-1), g.condition(depth-1))
	default:
		return lenient("{} OR {}", decide(true), g.condition(depth-1), g.condition(depth-1))
	}
}
