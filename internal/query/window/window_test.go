package window

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/column"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/doctable"
)

var (
	stringType = value.Type{Kind: value.String}
	types      = []value.Type{intType, intType, intType, stringType, intType, {Kind: value.Bool}, floatType}
)

// The columns of the input.
const (
	partitionColumn = iota
	orderColumn
	numberColumn
	textColumn
	countColumn
	flagColumn
	floatColumn
)

func col(position int) *expr.Expr {
	return expr.Column(position, types[position], fmt.Sprint("c", position))
}

func constant(n int) *expr.Expr { return expr.Const(value.OfInt(int64(n))) }

type row = []value.Value

func compareIn(o Order, a, b value.Value) int {
	switch {
	case a.IsNull() != b.IsNull() && a.IsNull() == o.NullsFirst:
		return -1
	case a.IsNull() || b.IsNull():
		return int(kernel.Bit(a.IsNull() != b.IsNull()))
	case o.Descending:
		return value.Compare(b, a)
	default:
		return value.Compare(a, b)
	}
}

func randomRows(random *rand.Rand, count, partitions int, order Order) (rows []row) {
	spread := 1 + random.IntN(count+1)
	for range count {
		r := row{
			value.OfInt(random.Int64N(int64(partitions))), value.OfInt(int64(random.IntN(spread))), value.OfInt(random.Int64N(40) - 10),
			value.OfString(strings.Repeat("ab", random.IntN(3)) + fmt.Sprint(random.IntN(20))), value.OfInt(1 + random.Int64N(60)),
			value.OfBool(random.IntN(3) > 0), value.OfFloat(float64(random.IntN(100)) / 4),
		}
		for i := range r {
			if i != countColumn && random.IntN(7) == 0 && (i != partitionColumn || partitions > 1) {
				r[i] = value.Value{}
			}
		}
		rows = append(rows, r)
	}
	slices.SortFunc(rows, func(a, b row) int {
		return cmp.Or(compareIn(Order{}, a[0], b[0]), compareIn(order, a[order.Position], b[order.Position]))
	})
	return rows
}

func batchOf(rows []row) *vector.Batch {
	b := &vector.Batch{Len: len(rows), Columns: make([]vector.Vector, len(types))}
	for i, t := range types {
		b.Columns[i].Type = t
		for _, r := range rows {
			b.Columns[i].Append(r[i])
		}
	}
	return b
}

// feed returns the rows in batches of all sizes, which are packed or plain, and have dead rows among them.
func feed(t *testing.T, random *rand.Rand, rows []row) func() (*vector.Batch, error) {
	var all vector.Batches
	for len(rows) > 0 {
		count := min(random.IntN(90), len(rows))
		var mixed []row
		live := vector.NewMask(2 * count)
		for _, r := range rows[:count] {
			if count%2 == 0 && random.IntN(3) == 0 {
				mixed = append(mixed, rows[len(rows)-1])
			}
			live.Set(len(mixed))
			mixed = append(mixed, r)
		}
		b := batchOf(mixed)
		for i := 0; i < len(types) && count%3 == 1; i++ {
			chunk, _ := new(column.Encoder).Append(make([]byte, 0, 64), &b.Columns[i], 0, b.Len)
			var err error
			b.Columns[i], err = column.Decode(types[i], b.Len, chunk)
			check.OK(t, err)
		}
		if count%2 == 0 {
			b.Live = live[:vector.MaskWords(b.Len)]
		}
		all, rows = append(all, b), rows[count:]
	}
	return all.Next
}

func randomCall(random *rand.Rand) Call {
	pick := func(names string) string { all := strings.Fields(names); return all[random.IntN(len(all))] }
	count := func() *expr.Expr {
		return []*expr.Expr{constant(random.IntN(4)), constant(random.IntN(200)), col(countColumn)}[random.IntN(3)]
	}
	anything := []*expr.Expr{col(numberColumn), col(textColumn), col(floatColumn), constant(7)}[random.IntN(4)]
	var c Call
	switch random.IntN(10) {
	case 0:
		c.Name = pick("row_number rank dense_rank percent_rank cume_dist count")
	case 1:
		c = Call{Name: "ntile", Args: []*expr.Expr{col(countColumn)}}
	case 2:
		c = Call{Name: pick("lag lead"), Args: []*expr.Expr{anything, count(), anything}[:1+random.IntN(3)], IgnoreNulls: random.IntN(2) == 0}
	case 3:
		c = Call{Name: pick("first_value last_value first last"), Args: []*expr.Expr{anything}, IgnoreNulls: random.IntN(2) == 0}
	case 4:
		c = Call{Name: "nth_value", Args: []*expr.Expr{anything, count()}, IgnoreNulls: random.IntN(2) == 0}
	case 5:
		c = Call{Name: pick("count min max any_value median string_agg"), Args: []*expr.Expr{anything}}
	case 7:
		c = Call{Name: pick("count median"), Args: []*expr.Expr{anything}}
	case 6:
		c = Call{Name: pick("covar_pop arg_max"), Args: []*expr.Expr{col(numberColumn), col(numberColumn)}}
	default:
		c = Call{Name: pick("sum avg var_samp"), Args: []*expr.Expr{col([]int{numberColumn, floatColumn}[random.IntN(2)])}}
	}
	if !Has(c.Name) {
		if c.Distinct = len(c.Args) > 0 && (c.Name == "count" || random.IntN(5) == 0); random.IntN(3) == 0 {
			c.Filter = col(flagColumn)
		}
	}
	first := random.IntN(4)
	c.Frame = Frame{
		Unit: Unit(random.IntN(3)), Exclude: Exclusion(max(random.IntN(8)-4, 0)),
		Start: Bound{BoundKind(first), count()}, End: Bound{BoundKind(max(first, 1+random.IntN(4))), count()},
	}
	return c
}

// model computes calls for one partition, from their definitions.
type model struct {
	t     *testing.T
	rows  []row
	order Order
	// groups numbers the peer groups.
	groups []int
}

func (m *model) arg(e *expr.Expr, i int) value.Value {
	if position, ok := e.Position(); ok {
		return m.rows[i][position]
	}
	v, _ := e.Constant()
	return v
}

// side compares row j with a bound of the frame of row i.
func (m *model) side(unit Unit, bound Bound, i, j int) int {
	var offset int
	switch bound.Kind {
	case UnboundedPreceding:
		return 1
	case UnboundedFollowing:
		return -1
	case Preceding:
		offset = -int(m.arg(bound.Offset, i).Int)
	case Following:
		offset = int(m.arg(bound.Offset, i).Int)
	}
	switch unit {
	case Rows:
		return cmp.Compare(j, i+offset)
	case Groups:
		return cmp.Compare(m.groups[j], m.groups[i]+offset)
	}
	if m.order.Descending {
		offset = -offset
	}
	target := m.rows[i][m.order.Position]
	if target.Type == floatType {
		target = value.OfFloat(target.Float() + float64(offset))
	} else {
		target.Int += int64(offset)
	}
	return compareIn(m.order, m.rows[j][m.order.Position], target)
}

func (m *model) frame(c Call, i int) (rows []int) {
	for j := range m.rows {
		f, peer := c.Frame, m.groups[i] == m.groups[j]
		excluded := []bool{false, i == j, peer, peer && i != j}[f.Exclude] || c.Filter != nil && m.arg(c.Filter, j).Int == 0
		if !excluded && m.side(f.Unit, f.Start, i, j) >= 0 && m.side(f.Unit, f.End, i, j) <= 0 {
			rows = append(rows, j)
		}
	}
	return rows
}

func (m *model) answer(c Call, i int) value.Value {
	count, before, through, n := len(m.rows), slices.Index(m.groups, m.groups[i]), sort.SearchInts(m.groups, m.groups[i]+1), 1
	if len(c.Args) > 1 {
		n = int(m.arg(c.Args[1], i).Int)
	}
	var rows []int
	switch c.Name {
	case "row_number":
		return value.OfInt(int64(i + 1))
	case "rank":
		return value.OfInt(int64(before + 1))
	case "dense_rank":
		return value.OfInt(int64(m.groups[i] + 1))
	case "percent_rank":
		return value.OfFloat(float64(before) / float64(max(count-1, 1)))
	case "cume_dist":
		return value.OfFloat(float64(through) / float64(count))
	case "ntile":
		for j := range count {
			rows = append(rows, j%int(m.arg(c.Args[0], i).Int))
		}
		slices.Sort(rows)
		return value.OfInt(int64(rows[i] + 1))
	case "lag", "lead":
		if n == 0 {
			return m.arg(c.Args[0], i)
		}
		step := map[string]int{"lag": -1, "lead": 1}[c.Name]
		for j := i + step; 0 <= j && j < count; j += step {
			rows = append(rows, j)
		}
	case "first_value", "nth_value", "first", "any_value":
		rows = m.frame(c, i)
	case "last_value", "last":
		rows = m.frame(c, i)
		slices.Reverse(rows)
	default:
		return m.aggregate(c, m.frame(c, i))
	}
	rows = slices.DeleteFunc(rows, func(j int) bool { return (c.IgnoreNulls || c.Name == "any_value") && m.arg(c.Args[0], j).IsNull() })
	if 1 <= n && n <= len(rows) {
		return m.arg(c.Args[0], rows[n-1])
	}
	if len(c.Args) == 3 {
		return m.arg(c.Args[2], i)
	}
	return value.Value{}
}

func (m *model) aggregate(c Call, frame []int) value.Value {
	var spec aggregate.Spec
	_, err := spec.Add(aggregate.Call{Name: c.Name, Args: c.Args, Distinct: c.Distinct})
	check.OK(m.t, err)
	b := batchOf(nil)
	for _, position := range expr.Columns(c.Args...) {
		for _, j := range frame {
			b.Columns[position].Append(m.rows[j][position])
		}
	}
	b.Len = len(frame)
	var f expr.Frame
	defer f.Release()
	f.Load(b)
	a := aggregate.New(&spec, 1<<16)
	check.OK(m.t, a.Consume(&f))
	b, err = a.Result()()
	check.OK(m.t, err)
	return b.Columns[0].Value(0)
}

func newModel(t *testing.T, rows []row, order Order) *model {
	m := &model{t: t, rows: rows[:1], order: order, groups: []int{0}}
	for i := 1; i < len(rows) && same(rows[i][0], rows[0][0]); i++ {
		step := -compareIn(order, rows[i-1][order.Position], rows[i][order.Position])
		m.rows, m.groups = rows[:i+1], append(m.groups, m.groups[i-1]+step)
	}
	return m
}

// run returns the rows of the output, and the most memory that was held.
func run(ctx context.Context, t *testing.T, budget int64, s Spec, in func() (*vector.Batch, error)) (rows []row, peak int64, _ error) {
	space, err := tempfile.Open(vfs.Default, t.TempDir(), func() int64 { return budget })
	check.OK(t, err)
	lease := space.Lease(ctx)
	defer lease.Close()
	var all []*vector.Batch
	for next := Compute(ctx, lease, s, in); err == nil; peak = max(peak, space.Held()) {
		var b *vector.Batch
		if b, err = next(); b == nil {
			break
		}
		all = append(all, b)
	}
	check.Equal(t, space.Held(), 0)
	for _, b := range all {
		for i := range b.Len {
			r := make(row, len(b.Columns))
			for c := range r {
				r[c] = b.Columns[c].Value(i)
			}
			rows = append(rows, r)
		}
	}
	return rows, peak, err
}

func TestAgainstModel(t *testing.T) {
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		order := Order{[]int{orderColumn, floatColumn}[random.IntN(2)], random.IntN(2) == 0, random.IntN(2) == 0}
		rows := randomRows(random, random.IntN(1<<random.IntN(10)), 1<<max(random.IntN(10)-3, 0), order)
		spec := Spec{Types: types, Partition: []int{partitionColumn}, Order: []Order{order}}
		for range 8 {
			spec.Calls = append(spec.Calls, randomCall(random))
		}
		got, _, err := run(t.Context(), t, 1<<(10+8*random.IntN(3)), spec, feed(t, random, rows))
		check.OK(t, err)
		check.Equal(t, len(got), len(rows))
		for len(rows) > 0 {
			m := newModel(t, rows, order)
			for i := range m.rows {
				check.Equal(t, fmt.Sprint(got[i][:len(types)]), fmt.Sprint(rows[i]))
				for n, c := range spec.Calls {
					got, want := got[i][len(types)+n], m.answer(c, i)
					if got.Type != want.Type || !same(got, want) && (got.Type != floatType || !(math.Abs(got.Float()-want.Float()) < 1e-9)) {
						t.Fatalf("seed %d: %+v is %s in row %d, want %s", seed, c, got, i, want)
					}
				}
			}
			rows, got = rows[len(m.rows):], got[len(m.rows):]
		}
	}
}

// counting returns the numbers below count, as one column.
func counting(count int) func() (*vector.Batch, error) {
	var all vector.Batches
	for from := 0; from < count; from += 1000 {
		v := vector.Vector{Type: intType}
		for n := from; n < min(from+1000, count); n++ {
			v.Append(value.OfInt(int64(n)))
		}
		all = append(all, &vector.Batch{Len: v.Len, Columns: []vector.Vector{v}})
	}
	return all.Next
}

func overNumbers(name string, f Frame) Spec {
	return Spec{Types: types[:1], Order: []Order{{}}, Calls: []Call{{Name: name, Args: []*expr.Expr{col(0)}, Frame: f}}}
}

func TestLargePartition(t *testing.T) {
	const count, reach, budget = 300_000, 70_000, 1 << 20
	sliding := Frame{Start: Bound{Preceding, constant(reach)}, End: Bound{Following, constant(reach)}}
	rows, peak, err := run(t.Context(), t, budget, overNumbers("sum", sliding), counting(count))
	check.OK(t, err)
	check.Equal(t, len(rows), count)
	for i, r := range rows {
		first, last := int64(max(i-reach, 0)), int64(min(i+reach, count-1))
		check.Equal(t, r[1].Int, (first+last)*(last-first+1)/2)
	}
	if peak > budget {
		t.Errorf("held %d bytes of %d", peak, budget)
	}
	for _, end := range []BoundKind{CurrentRow, UnboundedFollowing} {
		_, _, err = run(t.Context(), t, budget, overNumbers("median", Frame{End: Bound{Kind: end}}), counting(count))
		check.Is(t, err, errs.ErrTooLarge, "median(c0)")
	}
	rows, _, err = run(t.Context(), t, 1<<30, overNumbers("median", sliding), counting(count))
	check.OK(t, err)
	for i, r := range rows {
		check.Equal(t, r[1].Float(), float64(max(i-reach, 0)+min(i+reach, count-1))/2)
	}
}

func TestStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	in := counting(10_000)
	_, _, err := run(ctx, t, 1<<30, overNumbers("string_agg", Frame{End: Bound{Kind: CurrentRow}}), func() (*vector.Batch, error) {
		b, err := in()
		if b == nil {
			cancel()
		}
		return b, err
	})
	cancel()
	check.Is(t, err, context.Canceled)
}

func TestErrors(t *testing.T) {
	current, text := Bound{Kind: CurrentRow}, expr.Const(value.OfString("a"))
	whole := Frame{End: Bound{Kind: UnboundedFollowing}}
	for _, c := range []struct {
		spec Spec
		want string
	}{
		{overNumbers("sum", Frame{Start: Bound{Following, one}, End: current}), "end before it starts"},
		{overNumbers("sum", Frame{Start: Bound{Preceding, text}, End: current}), "can't have the offset 'a'"},
		{overNumbers("sum", Frame{Unit: Rows, Start: Bound{Preceding, text}, End: current}), "must be an integer"},
		{overNumbers("sum", Frame{Start: Bound{Preceding, constant(-1)}, End: current}), "negative"},
		{overNumbers("sum", Frame{Unit: Groups, Start: current, End: Bound{Following, constant(-1)}}), "negative"},
		{overNumbers("sum", Frame{Unit: Rows, Start: Bound{Preceding, expr.Const(value.Value{})}, End: current}), "NULL"},
		{overNumbers("ntile", whole), "at least one bucket"},
		{overNumbers("rank", whole), "too many arguments"},
		{overNumbers("nth_value", whole), "too few arguments"},
	} {
		if _, _, err := run(t.Context(), t, 1<<20, c.spec, counting(3)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want an error with %q", c.spec.Calls, err, c.want)
		}
	}
}

func TestTheDocsListEveryFunction(t *testing.T) {
	table := "| Function | Meaning |\n|---|---|\n"
	for _, f := range functions {
		table += fmt.Sprintf("| `%s(%s)` | %s |\n", f.name, f.parameters, f.help)
	}
	doctable.Check(t, "../../../docs/functions.md", "Window functions", table)
}
