package aggregate

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// moment describes pairs of numbers by their count, their means, and the sums of the products of their distances from the means. Unlike
// sums of squares, these keep their precision when the mean is large ("Updating Formulae and a Pairwise Algorithm for Computing Sample
// Variances", Chan, Golub and LeVeque). An aggregate of one number pairs it with itself.
type moment struct{ count, meanX, meanY, xx, yy, xy float64 }

const momentFields = 6

func (m *moment) include(o moment) {
	if o.count == 0 {
		return
	}
	if m.count == 0 {
		*m = o
		return
	}
	dx, dy, share := o.meanX-m.meanX, o.meanY-m.meanY, o.count/(m.count+o.count)
	weight := m.count * share
	*m = moment{
		m.count + o.count, m.meanX + dx*share, m.meanY + dy*share,
		m.xx + o.xx + dx*dx*weight, m.yy + o.yy + dy*dy*weight, m.xy + o.xy + dx*dy*weight,
	}
}

// single returns the moment of one pair. Its sums are NaN if a number is not finite.
func single(x, y float64) moment { return moment{1, x, y, 0 * x, 0 * y, 0 * x * y} }

func (m moment) variance(divisor float64) float64 {
	if m.count == 1 {
		return 0 // As in DuckDB, even for NaN.
	}
	return m.xx / divisor
}

func (m moment) deviation(divisor float64) float64 { return math.Sqrt(m.variance(divisor)) }

func (m moment) covariance(divisor float64) float64 { return m.xy / divisor }

func (m moment) correlation(divisor float64) float64 {
	return m.covariance(divisor) / (math.Sqrt(m.xx/divisor) * math.Sqrt(m.yy/divisor))
}

// slope, intercept and determination describe the least-squares line that gives the first number of a pair from the second.
func (m moment) slope() value.Value { return value.OfFloat(m.xy / m.yy) }

func (m moment) intercept() value.Value {
	if m.yy == 0 {
		return value.Value{}
	}
	return value.OfFloat(m.meanX - m.xy/m.yy*m.meanY)
}

func (m moment) determination() value.Value {
	switch r := m.correlation(m.count); {
	case m.yy == 0:
		return value.Value{}
	case m.xx == 0:
		return value.OfFloat(1)
	default:
		return value.OfFloat(r * r)
	}
}

// planMoments plans a statistic whose divisor is the count minus a correction.
func planMoments(correction float64, statistic func(m moment, divisor float64) float64) planner {
	return planOfMoment(func(m moment) value.Value {
		if m.count <= correction {
			return value.Value{}
		}
		return value.OfFloat(statistic(m, m.count-correction))
	})
}

// planOfMoment plans an aggregate that is NULL for no rows, and else a function of their moment.
func planOfMoment(result func(moment) value.Value) planner {
	return func(c Call) (_ []state, _ finisher, err error) {
		st := state{kind: "moments", args: slices.Clone(c.Args), columns: slices.Repeat([]value.Type{floatType}, momentFields)}
		st.start = func(setting) accumulator { return &moments{} }
		for i := 0; i < len(st.args) && err == nil; i++ {
			st.args[i], err = expr.Cast(st.args[i], floatType)
		}
		if len(st.args) == 2 && err == nil {
			st.args[0], err = unlessNull(st.args[0], st.args[1])
		}
		return []state{st}, byGroup(func(s *moments, id int) value.Value {
			if m := s.groups[id]; m.count > 0 {
				return result(m)
			}
			return value.Value{}
		}), err
	}
}

// moments is the accumulator of variances, covariances and correlations.
type moments struct{ groups []moment }

func (s *moments) grow(end int) { s.groups = extend(s.groups, end) }

func (s *moments) reset(end int) { clear(s.groups[:end]) }

func (s *moments) size() int { return 8 * momentFields * len(s.groups) }

// add takes two passes, which need no division for each row. It measures from the first row, so that equal values have no variance at all.
func (s *moments) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	if rows.count == 0 {
		return nil
	}
	xs, ys := f.Plain(args[0]).Floats, f.Plain(args[len(args)-1]).Floats
	x0, y0 := xs[rows.mask.Next(0)], ys[rows.mask.Next(0)]
	var sumX, sumY, xx, yy, xy float64
	for row := range rows.mask.All() {
		sumX, sumY = sumX+(xs[row]-x0), sumY+(ys[row]-y0)
	}
	count := float64(rows.count)
	meanX, meanY := x0+sumX/count, y0+sumY/count
	for row := range rows.mask.All() {
		dx, dy := xs[row]-meanX, ys[row]-meanY
		xx, yy, xy = xx+dx*dx, yy+dy*dy, xy+dx*dy
	}
	s.groups[id].include(moment{count, meanX, meanY, xx, yy, xy})
	return nil
}

func (s *moments) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	xs, ys := f.Plain(args[0]).Floats, f.Plain(args[len(args)-1]).Floats
	for row, id := range withoutNulls(f, ids, args[0]) {
		if id != noGroup {
			s.groups[id].include(single(xs[row], ys[row]))
		}
	}
	return nil
}

func (s *moments) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	var c [momentFields][]float64
	for i := range c {
		c[i] = f.Plain(states[i]).Floats
	}
	for row, id := range ids {
		s.groups[id].include(moment{c[0][row], c[1][row], c[2][row], c[3][row], c[4][row], c[5][row]})
	}
	return nil
}

func (s *moments) combine(to []groupID, source accumulator, from []groupID) {
	other := source.(*moments).groups
	for i, id := range from {
		s.groups[to[i]].include(other[id])
	}
}

func (s *moments) export(from, to int) []vector.Vector {
	columns := make([]vector.Vector, momentFields)
	for i := range columns {
		columns[i] = vector.Vector{Type: floatType, Len: to - from, Floats: make([]float64, to-from)}
	}
	for row, m := range s.groups[from:to] {
		for i, x := range [momentFields]float64{m.count, m.meanX, m.meanY, m.xx, m.yy, m.xy} {
			columns[i].Floats[row] = x
		}
	}
	return columns
}
