package expr

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// The strings have few letters, so that they share long prefixes, and a pattern often matches across two rows.
func TestFiltersOfPlainStringsAgreeWithGo(t *testing.T) {
	random, column := rand.New(rand.NewPCG(3, 4)), Column(0, stringType, "s")
	word := func(letters string, most int) string {
		text := make([]byte, random.IntN(most+1))
		for i := range text {
			text[i] = letters[random.IntN(len(letters))]
		}
		return string(text)
	}
	constant := func(s string) *Expr { return Const(value.OfString(s)) }
	var f Frame
	for range 300 {
		v, texts := vector.Vector{Type: stringType}, make([]string, 200)
		for i := range texts {
			texts[i] = word("aaaaaa`\x00", 12)
			v.Append(value.OfString(texts[i]))
		}
		agrees := func(want func(string) bool, name string, args ...*Expr) {
			e, err := Apply(name, append([]*Expr{column}, args...))
			check.OK(t, err)
			for negated, e := range map[bool]*Expr{false: e, true: not(e)} {
				f.Load(&vector.Batch{Len: v.Len, Columns: []vector.Vector{v}})
				check.OK(t, f.Filter(e))
				for i, text := range texts {
					if f.Rows.Has(i) == (want(text) == negated) {
						t.Fatalf("%s is %v for %q", e, f.Rows.Has(i), text)
					}
				}
			}
		}
		pattern := "%" + word("aa``_%", 7) + "%"
		agrees(regexp.MustCompile("^"+strings.NewReplacer("%", ".*", "_", ".").Replace(pattern)+"$").MatchString, "LIKE", constant(pattern))
		agrees(func(s string) bool { return slices.Contains(texts[:3], s) }, "IN", constant(texts[0]), constant(texts[1]), constant(texts[2]))
		agrees(func(s string) bool { return s > texts[0] }, ">", constant(texts[0]))
	}
}

func BenchmarkFunctions(b *testing.B) {
	const rows = 4096
	random, v := rand.New(rand.NewPCG(5, 6)), vector.Vector{Type: stringType}
	words := strings.Fields("slow boats sail past the sleepy shores as seals rest on small stones special")
	for range rows {
		text := fmt.Sprint(10+random.IntN(25), "-")
		for range 8 {
			text += words[random.IntN(len(words)-min(random.IntN(8), 1))] + " "
		}
		v.Append(value.OfString(text))
	}
	for _, sql := range []string{
		"s LIKE '%special%stones%'", "substring(s, 1, 2) IN ('13', '31', '23', '29', '30', '18', '17')", "s || ', ' || s", "upper(s)",
		"CASE WHEN s < '2' THEN 'low' ELSE 'high' END", "length(s)", "year(DATE '1995-01-01' + length(s) + INTERVAL 3 MONTH)",
	} {
		e, err := bind(parse(b, sql))
		check.OK(b, err)
		b.Run(sql, func(b *testing.B) {
			var f Frame
			batch := vector.Batch{Len: rows, Columns: []vector.Vector{v}}
			for b.Loop() {
				f.Load(&batch)
				_, err := f.Eval(e)
				check.OK(b, err)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*rows), "ns/row")
		})
	}
}
