// Package plan holds the logical plan of a query: a tree of relational operators whose columns have ids. It knows no dialect. Package
// binder makes a plan from KiVi's SQL, package optimizer rewrites it, and package operators runs it.
//
// A [Node] is an operator with its inputs, and a [Scalar] is an expression over columns. Both are immutable, so a rewrite builds new ones.
// Start with operators.go, which lists the operators. [Encode] serializes a tree, so that a node never parses another node's query.
package plan

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// Plan is a whole query.
type Plan struct {
	Root *Node
	// Result has the column of Root for each of Described.
	Result    []ColumnID
	Described []schema.Column
	// Shared has the subplans that run once, however many SharedScans read them.
	Shared  []*Node
	Columns Columns
	// Parameters has the arguments that the plan is made for, and Bytes is about how much memory its expressions take.
	Parameters []Parameter
	Bytes      int
	// NoKeyFilters keeps joins from passing their keys to the scans of their other sides. Tests set it.
	NoKeyFilters bool
	// Disabled has the optimizer's rules that were off.
	Disabled RuleSet
}

// RuleSet has a bit for each of some rules of the optimizer.
type RuleSet uint32

// Size returns about how much memory the plan takes.
func (p *Plan) Size() int {
	const nodeBytes, columnBytes = 512, 256
	size := p.Bytes + p.Root.Size*nodeBytes + p.Columns.Len()*columnBytes
	for _, shared := range p.Shared {
		size += shared.Size * nodeBytes
	}
	for _, parameter := range p.Parameters {
		// The values of a list become constants.
		const constantBytes, listGrowth = 256, 32
		if size += constantBytes + len(parameter.Value.Data); parameter.Value.Kind == value.List {
			size += listGrowth * len(parameter.Value.Data)
		}
	}
	return size
}

// Share adds a subplan to Shared, and returns a node that reads its columns under the same ids. The subplan must read no outer column.
func (p *Plan) Share(n *Node) *Node {
	p.Shared = append(p.Shared, n)
	ids := n.Outputs.IDs()
	return New(&SharedScan{Shared: len(p.Shared) - 1, Columns: ids, From: ids, Recursions: n.Recursions})
}

// ColumnID names a column. An operator that passes a column on keeps its id. An id may be produced in several places only if a Union,
// a SharedScan or an Aggregate that drops it lies between them.
type ColumnID int32

// Columns has the type and the name of each column of a plan.
type Columns struct {
	list []column
	// taken has the names of the columns that a Scalar refers to.
	taken map[string]bool
	// frozen says that many goroutines may call Ref, which then changes nothing.
	frozen bool
}

type column struct {
	table, name string
	t           value.Type
	// scalar is made on demand, since a query uses few of a wide table's columns.
	scalar *Scalar
}

// Len returns the number of columns, which is above every id.
func (c *Columns) Len() int { return len(c.list) }

// Add adds a column. Its name is only for messages, and must not look like an expression: see [Describe].
func (c *Columns) Add(name string, t value.Type) ColumnID {
	c.list = append(c.list, column{name: name, t: t})
	return ColumnID(len(c.list) - 1)
}

// AddTable adds the columns of a table under consecutive ids, and returns the first.
func (c *Columns) AddTable(alias string, columns []schema.Column) ColumnID {
	first := len(c.list)
	c.list = append(c.list, make([]column, len(columns))...)
	for i := range columns {
		c.list[first+i] = column{table: alias, name: columns[i].Name, t: columns[i].Type}
	}
	return ColumnID(first)
}

// Copy adds a column of the same name and type as another.
func (c *Columns) Copy(id ColumnID) ColumnID {
	like := c.list[id]
	like.scalar = nil
	c.list = append(c.list, like)
	return ColumnID(len(c.list) - 1)
}

// Compute returns a new column that holds the value of s.
func (c *Columns) Compute(s *Scalar) Assignment {
	if id, ok := s.Column(); ok {
		return Assignment{c.Copy(id), s}
	}
	return Assignment{c.Add(Describe(s), s.Type), s}
}

// Describe returns the name for a column that holds the value of s. The brackets keep it apart from s itself, which an outer join can
// make differ from the column.
func Describe(s *Scalar) string { return fmt.Sprintf("[%.60s]", s) }

// Type returns the type of a column.
func (c *Columns) Type(id ColumnID) value.Type { return c.list[id].t }

// Types returns the types of some columns.
func (c *Columns) Types(ids []ColumnID) []value.Type {
	types := make([]value.Type, len(ids))
	for i, id := range ids {
		types[i] = c.list[id].t
	}
	return types
}

// Ref returns a column as an expression. No two columns of a plan get the same text.
func (c *Columns) Ref(id ColumnID) *Scalar {
	col := &c.list[id]
	if col.scalar != nil {
		return col.scalar
	}
	if c.frozen {
		return &Scalar{Expr: expr.Column(int(id), col.t, fmt.Sprintf("%s#%d", col.name, id)), Columns: SetOf(id)}
	}
	text := col.name
	if col.table != "" {
		if text = sqlparse.Quote(col.name); c.taken[text] {
			text = sqlparse.Quote(col.table) + "." + text
		}
	}
	if c.taken[text] {
		text = fmt.Sprintf("%s#%d", text, id)
	}
	if c.taken == nil {
		c.taken = map[string]bool{}
	}
	c.taken[text] = true
	col.scalar = &Scalar{Expr: expr.Column(int(id), col.t, text), Columns: SetOf(id)}
	return col.scalar
}

// Refs returns Ref of each column.
func (c *Columns) Refs(ids []ColumnID) []*Scalar {
	refs := make([]*Scalar, len(ids))
	for i, id := range ids {
		refs[i] = c.Ref(id)
	}
	return refs
}

// Keep returns assignments that pass some columns on unchanged, as the keys of an Aggregate do.
func (c *Columns) Keep(ids []ColumnID) []Assignment {
	kept := make([]Assignment, len(ids))
	for i, id := range ids {
		kept[i] = Assignment{id, c.Ref(id)}
	}
	return kept
}
