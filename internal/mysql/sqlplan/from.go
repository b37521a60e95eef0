//go:build gms_pure_go

package sqlplan

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostJoined bounds the tables of one FROM, and mostViews the views that read each other.
const mostJoined, mostViews = 64, 32

// source is a bound entry of FROM, or all of them.
type source struct {
	node *plan.Node
	scope
	// count is the number of its tables.
	count int
}

// baseTable is one use of a table. The column at a place has the id first + place.
type baseTable struct {
	*sqltable.Definition
	database, alias string
	first           plan.ColumnID
}

func (t *baseTable) isNamed(n ast.TableName) bool {
	return column{table: t.alias, database: t.database}.isIn(n)
}

func (b *binder) from(tables ast.TableExprs, env environment) source {
	if len(tables) == 0 {
		return source{node: plan.OneRow()}
	}
	all := b.table(tables[0], env)
	for _, t := range tables[1:] {
		all = joined(&plan.Join{}, all, b.table(t, env))
	}
	return all
}

func joined(op *plan.Join, left, right source) source {
	if left.count+right.count > mostJoined {
		unsupported("a join of more than %d tables", mostJoined)
	}
	return source{plan.New(op, left.node, right.node), left.beside(right.scope), left.count + right.count}
}

func (b *binder) table(t ast.TableExpr, env environment) source {
	switch t := t.(type) {
	case *ast.ParenTableExpr:
		return b.from(t.Exprs, env)
	case *ast.JoinTableExpr:
		return b.join(t, env)
	case *ast.AliasedTableExpr:
		if t.AsOf != nil || t.Lateral || len(t.Partitions) > 0 {
			break
		}
		switch inner := t.Expr.(type) {
		case ast.TableName:
			return b.named(inner, cmp.Or(t.As.String(), inner.Name.String()), env)
		case *ast.Subquery:
			if !t.As.IsEmpty() {
				return derived(b.query(inner.Select, env), t.As.String(), inner.Columns)
			}
		}
	}
	unsupported("%.80s in FROM", ast.String(t))
	return source{}
}

func (b *binder) named(t ast.TableName, alias string, env environment) source {
	database, name := t.DbQualifier.String(), t.Name.String()
	if common := env.with.find(name); common != nil && database == "" {
		return derived(b.readCommon(common), alias, nil)
	}
	table, err := b.Table(database, name)
	if fail(err); table != nil {
		s := b.scan(table, alias)
		s.tables[0].database = cmp.Or(database, b.Database)
		for i := range s.columns {
			s.columns[i].database = s.tables[0].database
		}
		return s
	}
	view, err := b.View(database, name)
	fail(err)
	if b.fleeting, b.views = true, b.views+1; view == nil || b.views > mostViews {
		unsupported("reading %.80q", name)
	}
	defer func() { b.views-- }()
	return derived(b.query(view.ViewExpr, environment{}), alias, view.Columns)
}

// derived returns a query as a table, whose columns get new names unless those are nil.
func derived(r relation, alias string, names ast.Columns) source {
	columns := renamed(r.columns, names)
	for i, c := range columns {
		if slices.ContainsFunc(columns[:i], func(other column) bool { return strings.EqualFold(other.name, c.name) }) {
			refuse(mysql.ERDupFieldName, "42S21", "Duplicate column name '%.192s'", c.name)
		}
		if columns[i].table, columns[i].database, columns[i].hex = alias, "", false; c.t.Kind.Textual() && c.t.Coercibility != sqlvalue.Literal {
			columns[i].t.Coercibility = sqlvalue.Implicit
		}
	}
	return source{r.node, scopeOf(columns), 1}
}

func renamed(columns []column, names ast.Columns) []column {
	const codeWrongList = 1353
	if len(names) > 0 && len(names) != len(columns) {
		refuse(codeWrongList, mysql.SSUnknownSQLState,
			"In definition of view, derived table or common table expression, SELECT list and column names list have different column counts")
	}
	columns = slices.Clone(columns)
	for i, name := range names {
		columns[i].name = name.String()
	}
	return columns
}

func (b *binder) scan(d *sqltable.Definition, alias string) source {
	table := &baseTable{Definition: d, alias: alias, first: b.columns.AddTable(alias, d.Format.Columns)}
	stored := func(place int) *plan.Scalar { return b.columns.Ref(table.first + plan.ColumnID(place)) }
	columns := make([]column, len(d.Columns))
	for i, c := range d.Columns {
		x := b.storedTerm(stored(c.Place), c)
		x.notNull, x.origin = !c.Nullable, &origin{table, c}
		columns[i] = column{term: x, table: alias, name: c.Name}
		if place, ok := d.WeightsOf(c); ok {
			columns[i].weights = stored(place)
		}
	}
	s := source{plan.New(&plan.Scan{Table: d.Format.Table, First: table.first}), scopeOf(columns), 1}
	s.tables, s.plain = []*baseTable{table}, true
	return s
}

// storedTerm returns the value of a column, given that as it is stored.
func (b *binder) storedTerm(s *plan.Scalar, c *sqltable.Column) term {
	switch t := c.Value; {
	case t.Kind == sqlvalue.Null, t.Kind == sqlvalue.Decimal && t.Digits > value.WideDigits, t.Kind == sqlvalue.Set && c.Stored == intType:
		unsupported("a table with a column of the type %s here", c.Type)
	case t.Kind == sqlvalue.Decimal && c.Stored == stringType:
		s = b.cast(s, wideType(t.Scale))
	}
	return term{s: s, t: c.Value}
}

func (b *binder) join(t *ast.JoinTableExpr, env environment) source {
	left, right := b.table(t.LeftExpr, env), b.table(t.RightExpr, env)
	kind, natural := strings.CutPrefix(t.Join, "natural ")
	op, shared := new(plan.Join), mapped(t.Condition.Using, ast.ColIdent.String)
	// The columns of the side whose rows are all kept stand for those that the sides share.
	kept, other := &left, &right
	switch kind {
	case ast.RightJoinStr:
		kept, other = other, kept
		fallthrough
	case ast.LeftJoinStr:
		op.Kind, other.scope = plan.Left, other.nullable()
	case ast.JoinStr, ast.StraightJoinStr:
	default:
		unsupported("%s", strings.ToUpper(t.Join))
	}
	for _, c := range kept.star {
		if natural && slices.ContainsFunc(other.star, c.sharesName) {
			shared = append(shared, c.name)
		}
	}
	names := left.beside(right.scope)
	if len(shared) > 0 {
		op.On = b.using(shared, kept.scope, other.scope, &names)
	}
	k := &block{binder: b, env: env, from: names, clause: onClause}
	if t.Condition.On != nil {
		op.On = k.condition(t.Condition.On).Terms("AND")
	}
	if op.Kind == plan.Left {
		other.node = applySteps(other.node, k.rowSteps)
		if other.node.Outer.Meets(kept.node.Outputs) {
			unsupported("a subquery that reads the kept side of an outer join in its ON")
		}
		s := joined(op, *kept, *other)
		s.scope = names
		return s
	}
	s := joined(&plan.Join{}, left, right)
	s.node, s.scope = applySteps(s.node, k.rowSteps).Where(op.On...), names
	s.conditions = append(s.conditions, op.On...)
	return s
}

func (c column) sharesName(other column) bool { return strings.EqualFold(c.name, other.name) }

// using returns the conditions that two sides agree in some columns, and makes each of those one column of the join's names.
func (b *binder) using(shared []string, kept, other scope, names *scope) (on []*plan.Scalar) {
	const fromClause = "from clause"
	isShared := func(c column) bool {
		return slices.ContainsFunc(shared, func(name string) bool { return strings.EqualFold(name, c.name) })
	}
	for _, name := range shared {
		n := &ast.ColName{Name: ast.NewColIdent(name)}
		x, y := kept.find(n, fromClause), other.find(n, fromClause)
		if x == nil || y == nil {
			refuse(mysql.ERBadFieldError, "42S22", "Unknown column '%.192s' in '%s'", name, fromClause)
		}
		on = append(on, b.compare(ast.EqualStr, x.term, y.term).Terms("AND")...)
		for i, c := range names.columns {
			names.columns[i].qualifiedOnly = c.qualifiedOnly || c.s == y.s && c.sharesName(*y)
		}
	}
	names.star = slices.DeleteFunc(slices.Clone(kept.star), func(c column) bool { return !isShared(c) })
	names.star = append(names.star, slices.DeleteFunc(slices.Concat(kept.star, other.star), isShared)...)
	return on
}
