//go:build gms_pure_go

package sqlplan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// grouping is the aggregation of a block.
//
// What is computed after it reads the columns of FROM under their own ids. Such a column is a key, or else has the value of the first row
// of its group.
type grouping struct {
	plan.Aggregate
	// values has the column of the groups for the text of each expression of GROUP BY that is no plain column.
	values map[string]*plan.Scalar
	// named has the columns that GROUP BY names, and excused those that ANY_VALUE takes.
	named, excused plan.ColumnSet
}

func (g *grouping) hasKey(s *plan.Scalar) bool { return s.Columns.Within(g.named) }

// addKey returns the column of the groups that has the key.
func (g *grouping) addKey(b *binder, s *plan.Scalar) *plan.Scalar {
	i := slices.IndexFunc(g.Keys, func(key plan.Assignment) bool { return key.Value.String() == s.String() && key.Value.Type == s.Type })
	if i < 0 {
		key := plan.Assignment{Value: s}
		if id, isColumn := s.Column(); isColumn {
			key.ID = id
		} else {
			key = b.columns.Compute(s)
		}
		i, g.Keys = len(g.Keys), append(g.Keys, key)
	}
	return b.columns.Ref(g.Keys[i].ID)
}

// addCall returns the column of the groups that has the result of a call.
func (g *grouping) addCall(b *binder, call plan.Call) *plan.Scalar {
	text := call.String()
	if i := slices.IndexFunc(g.Calls, func(c plan.Call) bool { return c.String() == text }); i >= 0 {
		return b.columns.Ref(g.Calls[i].ID)
	}
	result, err := aggregate.Resolve(call.Aggregate())
	if err != nil {
		unsupported("this aggregate: %v", err)
	}
	call.ID = b.columns.Add(fmt.Sprintf("%.80s", text), result)
	g.Calls = append(g.Calls, call)
	return b.columns.Ref(call.ID)
}

func (g *grouping) first(b *binder, s *plan.Scalar) *plan.Scalar {
	return g.addCall(b, plan.Call{Name: "first", Args: []*plan.Scalar{s}})
}

// over returns the groups of some rows, with some columns of those.
func (g *grouping) over(b *binder, rows *plan.Node, wanted plan.ColumnSet) *plan.Node {
	var firsts []plan.Assignment
	for id := range wanted.All() {
		if !slices.ContainsFunc(g.Keys, func(key plan.Assignment) bool { return key.ID == id }) {
			firsts = append(firsts, plan.Assignment{ID: id, Value: g.first(b, b.columns.Ref(id))})
		}
	}
	return plan.New(&g.Aggregate, rows).With(firsts...)
}

func (k *block) groupBy(list ast.GroupBy) {
	k.clause = groupClause
	g := &k.groups
	for _, e := range list {
		it := k.itemAt(e)
		if n, ok := bare(e).(*ast.ColName); ok && n.Qualifier.IsEmpty() {
			if c, _ := k.from.lookUp(n); c == nil {
				it = k.itemNamed(n.Name.String())
			}
		}
		var x term
		if it == nil {
			x = k.bind(e)
		} else {
			x = k.itemValue(it)
		}
		identity := k.identity(x)
		if _, isColumn := identity.Column(); isColumn && !identity.Columns.Within(k.produced()) {
			unsupported("a column of an outer query in GROUP BY")
		}
		key := g.addKey(k.binder, identity)
		if _, isColumn := x.s.Column(); isColumn || x.origin != nil {
			g.named = g.named.Union(x.s.Columns)
			key = x.s
		} else if identity != x.s {
			key = g.first(k.binder, x.s)
		}
		if key != x.s && !x.s.Columns.Empty() {
			if g.values == nil {
				g.values = map[string]*plan.Scalar{}
			}
			g.values[x.s.String()] = key
		}
		if it != nil {
			x.s, x.weights = key, nil
			it.bound = &x
		}
	}
}

// produced returns the columns of the rows before the aggregation.
func (k *block) produced() (columns plan.ColumnSet) {
	for _, c := range k.from.columns {
		if columns = columns.Union(c.s.Columns); c.weights != nil {
			columns = columns.Union(c.weights.Columns)
		}
	}
	for _, s := range k.rowSteps {
		if join, ok := s.op.(*plan.Join); ok {
			columns = columns.Union(either(join.Kind == plan.Mark, plan.SetOf(join.Mark), s.right.Outputs))
		}
	}
	return columns
}

// grouped returns the column of the groups for an expression that GROUP BY has too.
func (k *block) grouped(x term) term {
	if k.groups.values != nil && k.perGroup() {
		x.s = cmp.Or(k.groups.values[x.s.String()], x.s)
	}
	return x
}

// aggregated returns the groups of the block's rows, or those rows if it has no aggregation.
func (k *block) aggregated(rows *plan.Node, columns []column, order []plan.Order) *plan.Node {
	g := &k.groups
	if len(g.Keys)+len(g.Calls) == 0 {
		return rows
	}
	var read plan.ColumnSet
	for i, c := range columns {
		read, columns[i].notNull = read.Union(c.s.Columns), c.notNull && (len(g.Keys) > 0 || c.origin == nil)
	}
	for _, o := range order {
		read = read.Union(o.Value.Columns)
	}
	for _, s := range k.groupSteps {
		read = read.Union(s.reads())
	}
	if read = read.Intersect(rows.Outputs); k.FullGroupBy {
		k.checkDetermined(read.Without(g.excused))
	}
	return g.over(k.binder, rows, read)
}

// checkDetermined refuses columns that may differ within a group.
func (k *block) checkDetermined(columns plan.ColumnSet) {
	known := k.groups.named
	for before := -1; before < len(known.IDs()) && !columns.Within(known); {
		before, known = len(known.IDs()), k.from.following(known)
	}
	for _, c := range k.from.columns {
		if !c.s.Columns.Meets(columns.Without(known)) {
			continue
		}
		if !k.from.plain || len(k.from.conditions) > 0 {
			unsupported("a column that may not follow from GROUP BY")
		}
		if len(k.groups.Keys) == 0 {
			refuse(mysql.ERMixOfGroupFuncAndFields, mysql.SSClientError,
				"In aggregated query without GROUP BY, an expression contains nonaggregated column '%s.%s'; this is incompatible with sql_mode=only_full_group_by", c.table, c.name)
		}
		refuse(mysql.ERWrongFieldWithGroup, mysql.SSClientError, "An expression is not in GROUP BY clause and contains nonaggregated column '%s.%s' "+
			"which is not functionally dependent on columns in GROUP BY clause; this is incompatible with sql_mode=only_full_group_by", c.table, c.name)
	}
}

// following adds the columns that follow from some, by one key or one equality.
func (s scope) following(known plan.ColumnSet) plan.ColumnSet {
	for _, t := range s.tables {
		for _, path := range t.Paths {
			if (path.IsPrimary() || path.IsUnique()) && !slices.ContainsFunc(path.Parts, func(p sqltable.Part) bool {
				return p.Column.Nullable || !known.Has(t.first+plan.ColumnID(p.Column.Place))
			}) {
				known = known.Union(plan.SetOfRange(t.first, len(t.Format.Columns)))
			}
		}
	}
	for _, c := range s.conditions {
		for side := 0; c.Op == "=" && side < 2; side++ {
			if _, isColumn := c.Args[side].Column(); isColumn && c.Args[1-side].Columns.Within(known) {
				known = known.Union(c.Args[side].Columns)
			}
		}
	}
	return known
}
