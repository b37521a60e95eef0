package expr

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// A line of testdata is "expression => answer". The answer is "error", or a kind and the value's text with Go's escapes. The answers
// are DuckDB's, except in differences.txt.
func TestExpressionsGiveTheRecordedAnswers(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	check.OK(t, err)
	called := map[string]bool{}
	for _, file := range files {
		data, err := os.ReadFile(file)
		check.OK(t, err)
		for line := range strings.Lines(string(data)) {
			sql, want, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " => ")
			n := parse(t, sql)
			called[n.Text] = true
			for how, got := range answers(n) {
				if !agree(got, want) {
					t.Errorf("%s: %s, %s\n got %s\nwant %s", file, sql, how, got, want)
					break
				}
			}
		}
	}
	for _, c := range chapters {
		for _, f := range c.functions {
			if name, _, _ := strings.Cut(f.signature, "("); !called[name] && name != "random" && name != "uuid" {
				t.Errorf("no line calls %s", name)
			}
		}
	}
}

func parse(t testing.TB, sql string) *sqlparse.Node {
	t.Helper()
	s, err := sqlparse.Parse(t.Context(), "SELECT "+sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return s.Query.Select.Items[0].Node
}

// bind builds an expression in which a name is one of testColumns.
func bind(n *sqlparse.Node) (*Expr, error) {
	switch {
	case n.Kind == sqlparse.Name:
		i := slices.IndexFunc(testColumns, func(c schema.Column) bool { return c.Name == n.Text })
		if i < 0 {
			return nil, fmt.Errorf("there is no column %s", n.Text)
		}
		return Column(i, testColumns[i].Type, n.Text), nil
	case n.Kind == sqlparse.String:
		return Const(value.OfString(n.Text)), nil
	case n.Kind == sqlparse.Word && n.Text == "NULL":
		return Const(value.Value{}), nil
	case n.IsLiteral():
		t := intType
		if _, fraction, ok := strings.Cut(n.Text, "."); n.Kind == sqlparse.Word {
			t = boolType
		} else if strings.Contains(n.Text, "e") {
			t = floatType
		} else if ok {
			t = value.Type{Kind: value.Decimal, Scale: uint8(len(fraction))}
		}
		v, err := value.Parse(t, n.Text)
		return Const(v), err
	}
	args, err := bindAll(n.Args)
	if err != nil {
		return nil, err
	}
	return combine(n, args)
}

func bindAll(nodes []*sqlparse.Node) (args []*Expr, err error) {
	args = make([]*Expr, len(nodes))
	for i := 0; i < len(args) && err == nil; i++ {
		args[i], err = bind(nodes[i])
	}
	return args, err
}

func combine(n *sqlparse.Node, args []*Expr) (*Expr, error) {
	if n.Kind != sqlparse.Cast && n.Kind != sqlparse.TryCast {
		return Apply(n.Text, args)
	}
	var sizes []int64
	for _, size := range n.Args[1:] {
		sizes = append(sizes, int64(digits(size.Text)))
	}
	t, precision, err := TypeNamed(n.Text, sizes)
	switch {
	case err != nil:
		return nil, err
	case n.Kind == sqlparse.Cast:
		return CastTo(args[0], t, precision)
	default:
		return TryCast(args[0], t, precision)
	}
}

// answers computes an expression from constants, and then with each of its arguments, and with all, as a plain and as a packed column.
func answers(n *sqlparse.Node) map[string]string {
	args, err := bindAll(n.Args)
	var folded *Expr
	if err == nil {
		folded, err = combine(n, args)
	}
	if err != nil {
		return map[string]string{"from constants": "error: " + err.Error()}
	}
	all := map[string]string{"from constants": answer(folded, nil)}
	for chosen := -1; chosen < len(args); chosen++ {
		varied, plain, packed := slices.Clone(args), make([]vector.Vector, len(args)), make([]vector.Vector, len(args))
		for i, arg := range args {
			if v, ok := arg.Constant(); ok && arg.Type.Kind != value.Null && (chosen < 0 || chosen == i) {
				varied[i], packed[i], plain[i].Type = Column(i, arg.Type, fmt.Sprint("c", i)), vector.Repeat(arg.Type, v, testRows), arg.Type
				plain[i].Append(value.Value{})
				plain[i].AppendRange(&packed[i], 1, testRows)
			}
		}
		// Some arguments must be constants, and a string takes another type only as one.
		if e, err := combine(n, varied); err == nil && e.Type == folded.Type {
			all[fmt.Sprint("with plain column ", chosen)], all[fmt.Sprint("with packed column ", chosen)] = answer(e, plain), answer(e, packed)
		}
	}
	return all
}

const testRows = dayCacheRows + 3

// answer gives the value of the last row, and leaves the first two rows out.
func answer(e *Expr, columns []vector.Vector) string {
	var f Frame
	defer f.Release()
	f.Load(&vector.Batch{Len: testRows, Columns: columns})
	f.Rows[0] &^= 3
	v, err := f.Eval(e)
	switch {
	case err != nil && !e.MayFail() && !errors.Is(err, errs.ErrTooLarge):
		return "an unforeseen error: " + err.Error()
	case err != nil:
		return "error: " + err.Error()
	case v.IsNull(testRows - 1):
		return "NULL"
	}
	quoted := strconv.Quote(string(appendText(nil, new(v.Value(testRows-1)))))
	return strings.TrimSpace(e.Type.Kind.String() + " " + strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(quoted[1:len(quoted)-1]))
}

// agree allows for the last bits of a float, in which libraries of mathematics differ.
func agree(got, want string) bool {
	var x, y float64
	if _, err := fmt.Sscanf(got+" "+want, "float64 %g float64 %g", &x, &y); err == nil && y != math.Trunc(y) && math.Abs(x/y-1) < 1e-14 {
		return true
	}
	return got == want || want == "error" && strings.HasPrefix(got, "error: ")
}
