package binder

import (
	"cmp"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// source is a bound entry of FROM, or all of them.
type source struct {
	node *plan.Node
	scope
}

// from binds the tables between the commas. Each may read the columns of those before it.
func (b *binder) from(tables []*sqlparse.Table, env environment) (all source, err error) {
	if len(tables) == 0 {
		return source{node: plan.OneRow()}, nil
	}
	if all, err = b.table(tables[0], env); err != nil {
		return all, err
	}
	for _, t := range tables[1:] {
		next, err := b.table(t, b.lateral(all.scope, env))
		if err != nil {
			return all, err
		}
		all = source{plan.New(&plan.Join{}, all.node, next.node), all.beside(next.scope)}
	}
	return all, nil
}

// lateral returns the environment of a table that follows others in FROM.
func (b *binder) lateral(before scope, env environment) environment {
	return environment{outer: b.newBlock(before, env), outerMode: mode{clause: "FROM"}, with: env.with}
}

func (b *binder) table(t *sqlparse.Table, env environment) (s source, err error) {
	var r relation
	name, hidden := cmp.Or(t.Alias, t.Name), 0
	switch common := env.with.find(t.Name); {
	case t.Given != nil:
		return b.given(t.Given), nil
	case t.Join != nil:
		if s, err = b.join(t, env); err != nil || t.Alias == "" {
			return s, err
		}
		r = relation{s.node, s.star}
	case t.Query != nil:
		if r, err = b.query(t.Query, env); err == nil {
			r = b.withDistinctIDs(r)
		}
	case t.Function != nil:
		name = cmp.Or(name, t.Function.Text)
		if r, err = b.series(t.Function, env); err == nil && t.Alias != "" && t.Columns == nil {
			// The alias also names the column, whose own name still finds it.
			r.columns, hidden = []column{{name: t.Alias, id: r.columns[0].id}, r.columns[0]}, 1
		}
	case common != nil:
		r, err = b.readCommon(common, t.At)
	default:
		var table *schema.Table
		if table, err = b.Catalog(t.Name); err != nil {
			return s, at(t.At, err)
		}
		name = cmp.Or(t.Alias, table.Name)
		r, hidden = b.scan(table, name), len(table.Columns)-len(table.Visible())
	}
	if err != nil {
		return s, err
	}
	visible := len(r.columns) - hidden
	if r.columns, err = renamed(r.columns, visible, t.Columns); err == nil {
		err = b.budget.checkPlan(r.node, b.columns)
	}
	if err != nil {
		return s, at(t.At, err)
	}
	return source{r.node, scopeOf(name, r.columns, visible)}, nil
}

// withDistinctIDs copies the columns that r returns more than once. To a query that reads r they are different columns: a grouping set
// can have one and lack the other.
func (b *binder) withDistinctIDs(r relation) relation {
	columns, seen := slices.Clone(r.columns), make(map[plan.ColumnID]bool, len(r.columns))
	var copies []plan.Assignment
	for i, c := range r.columns {
		if seen[c.id] {
			copied := b.columns.Compute(b.columns.Ref(c.id))
			columns[i].id, copies = copied.ID, append(copies, copied)
		}
		seen[c.id] = true
	}
	return relation{r.node.With(copies...), columns}
}

func (b *binder) scan(table *schema.Table, alias string) relation {
	first, columns := b.columns.AddTable(alias, table.Columns), make([]column, len(table.Columns))
	for i, c := range table.Columns {
		columns[i] = column{name: c.Name, id: first + plan.ColumnID(i), notNull: !table.Nullable(i)}
	}
	return relation{plan.New(&plan.Scan{Table: table, First: first}), columns}
}

func (b *binder) given(g *sqlparse.Given) (s source) {
	ids, hidden := make([]plan.ColumnID, len(g.Columns)), map[string][]column{}
	for i, c := range g.Columns {
		ids[i] = b.columns.AddTable(cmp.Or(c.Table, "rows"), []schema.Column{c.Column})
		named := column{name: c.Name, id: ids[i], notNull: c.NotNull, qualifiedOnly: c.QualifiedOnly}
		if s.table(c.Table) == nil {
			s.tables = append(s.tables, scopeTable{name: c.Table})
		}
		switch t := s.table(c.Table); {
		case c.Hidden:
			hidden[t.name] = append(hidden[t.name], named)
		default:
			t.columns, t.visible, s.star = append(t.columns, named), t.visible+1, append(s.star, named)
		}
	}
	for i, t := range s.tables {
		s.tables[i].columns = append(t.columns, hidden[t.name]...)
	}
	s.node = plan.New(&plan.Values{Columns: ids, Rows: g.Rows})
	return s
}

// series binds range([start,] stop [, step]), and generate_series, which includes stop.
func (b *binder) series(n *sqlparse.Node, env environment) (relation, error) {
	if n.Text != "range" && n.Text != "generate_series" {
		return relation{}, n.At.Errorf("unknown table function %.80q; FROM takes range and generate_series", n.Text)
	}
	if len(n.Args) < 1 || len(n.Args) > 3 {
		return relation{}, n.At.Errorf("%s takes a stop, or a start, a stop and an optional step", n.Text)
	}
	numbers, empty, constants := [3]int64{0, 0, 1}, false, b.newBlock(scope{}, env)
	for i, arg := range n.Args {
		s, err := constants.bind(arg, mode{clause: n.Text})
		if err != nil {
			return relation{}, err
		}
		if len(n.Args) == 3 && (s.Type.Kind == value.Date || s.Type.Kind == value.Timestamp) {
			return b.query(sqlparse.TimeSeries(n), env)
		}
		v, ok := s.Constant()
		if !ok || !v.IsNull() && v.Kind != value.Int64 {
			return relation{}, arg.At.Errorf("%s takes constant integers, or two timestamps and an interval, not %.60s", n.Text, s)
		}
		if empty = empty || v.IsNull(); len(n.Args) == 1 {
			i = 1
		}
		numbers[i] = v.Int
	}
	start, stop, step := numbers[0], numbers[1], numbers[2]
	if step == 0 && !empty {
		return relation{}, n.At.Errorf("the step of %s can't be 0", n.Text)
	}
	id := b.columns.Add(n.Text, value.Type{Kind: value.Int64})
	op := &plan.Series{Column: id, Start: start, Step: step}
	if distance, stride := uint64(stop-start), uint64(step); !empty && (start == stop || start < stop == (step > 0)) {
		if step < 0 {
			distance, stride = -distance, -stride
		}
		if op.Count = int64(min(distance/stride, math.MaxInt64-1)); n.Text != "range" || distance%stride != 0 {
			op.Count++
		}
	}
	return relation{plan.New(op), []column{{name: n.Text, id: id}}}, nil
}
