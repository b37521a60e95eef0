package plan

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Encode serializes a tree whose operators are all [Portable]. The nodes of one release understand each other's trees.
func Encode(root *Node, columns *Columns) []byte {
	c := &coder{columns: columns, numbers: map[*Scalar]int{}}
	list(c, &columns.list, c.column)
	c.node(&root)
	return c.out
}

// Tables finds one version of a table's schema.
type Tables func(schema.TableID, schema.Generation) (*schema.Table, error)

// Decode returns the plan whose root Encode has serialized. It checks the encoding and the types of expressions, but not that each
// operator gets the columns that it reads.
func Decode(data []byte, tables Tables) (p *Plan, err error) {
	defer errs.Recover(&err)
	p = new(Plan)
	c := &coder{in: new(codec.NewReader(data)), columns: &p.Columns, tables: tables}
	list(c, &p.Columns.list, c.column)
	c.node(&p.Root)
	return p, cmp.Or(c.err, c.in.Err())
}

// operators has an empty operator of each type, whose number in the encoding is its position. The first portable can run on another node.
var operators = []func() Operator{
	func() Operator { return new(Scan) }, func() Operator { return new(Values) }, func() Operator { return new(Filter) },
	func() Operator { return new(Compute) }, func() Operator { return new(Join) }, func() Operator { return new(Aggregate) },
	func() Operator { return new(Sort) }, func() Operator { return new(Limit) }, func() Operator { return new(Distinct) },
	func() Operator { return new(Union) },
	func() Operator { return new(Window) }, func() Operator { return new(SharedScan) }, func() Operator { return new(Recursive) },
	func() Operator { return new(WorkScan) }, func() Operator { return new(Series) },
}

const portable = 10

func numberOf(op Operator) int {
	return slices.IndexFunc(operators, func(empty func() Operator) bool { return reflect.TypeOf(empty()) == reflect.TypeOf(op) })
}

// Portable reports whether an operator can run on another node.
func Portable(op Operator) bool { return numberOf(op) < portable }

func (c *coder) node(n **Node) {
	if c.enter() {
		return
	}
	defer c.leave()
	var node Node
	var kind int
	if c.in == nil {
		node, kind = **n, numberOf((*n).Op)
	}
	if c.query != nil {
		c.queryNode(n, node, kind)
		return
	}
	if c.index(&kind, portable); c.in != nil {
		node.Op = operators[kind]()
	}
	list(c, &node.Inputs, c.node)
	outputs := node.Outputs.IDs()
	list(c, &outputs, c.id)
	if c.operator(node.Op); c.in != nil && !c.failed() {
		*n = New(node.Op, node.Inputs...)
		(*n).Outputs = SetOf(outputs...)
	}
}

func (c *coder) operator(op Operator) {
	switch op := op.(type) {
	case *Scan:
		c.table(&op.Table)
		c.id(&op.First)
		c.flags(&op.Reverse)
	case *Values:
		list(c, &op.Columns, c.id)
		list(c, &op.Rows, func(b **vector.Batch) { c.batch(b, c.columns.Types(op.Columns)) })
	case *Filter:
		list(c, &op.Conditions, c.scalar)
	case *Compute:
		list(c, &op.Columns, c.assignment)
	case *Join:
		number(c, &op.Kind)
		list(c, &op.On, c.scalar)
		number(c, &op.Mark)
		c.flags(&op.BuildLeft)
	case *Aggregate:
		list(c, &op.Keys, c.assignment)
		list(c, &op.Calls, c.call)
	case *Sort:
		list(c, &op.Keys, func(key *SortKey) {
			c.id(&key.Column)
			c.flags(&key.Descending, &key.NullsFirst)
		})
	case *Limit:
		number(c, &op.Count)
		number(c, &op.Offset)
	case *Distinct:
		list(c, &op.Columns, c.id)
	case *Union:
		list(c, &op.Columns, c.id)
		list(c, &op.From, func(ids *[]ColumnID) { list(c, ids, c.id) })
	}
}

func (c *coder) column(col *column) {
	c.text(&col.table)
	c.text(&col.name)
	c.valueType(&col.t)
}

func (c *coder) table(t **schema.Table) {
	var id schema.TableID
	var generation schema.Generation
	if c.in == nil {
		id, generation = (*t).ID, (*t).Generation
	}
	number(c, &id)
	if number(c, &generation); c.query != nil {
		c.namedTable(t, id, generation)
	} else if c.in != nil && !c.failed() {
		*t, c.err = c.tables(id, generation)
	}
}

func (c *coder) assignment(a *Assignment) {
	c.id(&a.ID)
	c.scalar(&a.Value)
}

func (c *coder) call(call *Call) {
	c.id(&call.ID)
	c.text(&call.Name)
	list(c, &call.Args, c.scalar)
	c.flags(&call.Distinct)
	c.optional(&call.Filter)
	list(c, &call.Order, c.order)
}

func (c *coder) order(o *Order) {
	c.scalar(&o.Value)
	c.flags(&o.Descending, &o.NullsFirst)
}

// optional codes an expression that may be nil.
func (c *coder) optional(s **Scalar) {
	present := *s != nil
	if c.flags(&present); present {
		c.scalar(s)
	}
}

// scalar codes an expression as its number. Where it first occurs, the number is zero and its definition follows.
func (c *coder) scalar(s **Scalar) {
	if c.enter() {
		return
	}
	defer c.leave()
	known := c.numbers[*s]
	if c.index(&known, len(c.scalars)+1); known > 0 {
		if c.in != nil {
			*s = c.scalars[known-1]
		}
		return
	}
	if c.query != nil && c.parameter(s) {
		return
	}
	var d definition
	if c.in == nil {
		d = definitionOf(*s)
	}
	if c.definition(&d); c.in == nil {
		c.numbers[*s] = len(c.scalars) + 1
	} else if !c.failed() {
		if *s, c.err = d.build(c.columns); c.err == nil && c.query != nil {
			c.err = c.query.count(*s)
		}
	}
	c.scalars = append(c.scalars, *s)
}

// definition is what a Scalar is built from: a column, a constant, or an operator with its arguments.
type definition struct {
	isColumn bool
	id       ColumnID
	t        value.Type
	constant value.Value
	op       string
	digits   int
	args     []*Scalar
}

func definitionOf(s *Scalar) definition {
	d := definition{t: s.Type, op: s.Op, digits: s.digits, args: s.Args}
	if s.Op == "" {
		d.id, d.isColumn = s.Column()
		d.constant, _ = s.Constant()
	}
	return d
}

func (c *coder) definition(d *definition) {
	if c.flags(&d.isColumn); d.isColumn {
		c.id(&d.id)
		return
	}
	c.valueType(&d.t)
	if c.text(&d.op); d.op != "" {
		number(c, &d.digits)
		list(c, &d.args, c.scalar)
		return
	}
	c.valueType(&d.constant.Type)
	number(c, &d.constant.Int)
	c.bytes(&d.constant.Data)
}

func (d *definition) build(columns *Columns) (*Scalar, error) {
	switch {
	case d.isColumn:
		return columns.Ref(d.id), nil
	case d.op != "":
		return rebuild(d.op, d.t, d.digits, d.args)
	case d.constant.IsNull():
		return Null(d.t), nil
	default:
		return Const(d.constant), nil
	}
}
