package plan

import (
	"cmp"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/window"
)

// Catalog finds a table by its name.
type Catalog func(name string) (*schema.Table, error)

// EncodeQuery serializes a whole plan that has not been optimized. Its open parameters stay open.
func EncodeQuery(p *Plan) []byte {
	c := &coder{columns: &p.Columns, numbers: map[*Scalar]int{}, query: p}
	c.whole(p)
	return c.out
}

// DecodeQuery returns the plan that EncodeQuery has serialized, for some arguments, which it leaves open if asked to. The plan may come
// from any client, so it is checked.
func DecodeQuery(data []byte, args []value.Value, open bool, catalog Catalog) (_ *Plan, err error) {
	defer errs.Recover(&err)
	p := &Plan{Parameters: make([]Parameter, len(args))}
	for i, arg := range args {
		p.Parameters[i] = Parameter{arg, !open}
	}
	c := &coder{in: new(codec.NewReader(data)), columns: &p.Columns, query: p, catalog: catalog}
	c.whole(p)
	if err := cmp.Or(c.err, c.in.Err()); err != nil {
		return nil, err
	}
	if !p.Root.Outer.Empty() || !p.Root.Recursions.Empty() || len(p.Result) == 0 || !SetOf(p.Result...).Within(p.Root.Outputs) {
		return nil, codec.ErrMalformed
	}
	for _, id := range p.Result {
		p.Described = append(p.Described, schema.Column{Name: fmt.Sprint("c", len(p.Described)), Type: p.Columns.Type(id)})
	}
	return p, nil
}

func (c *coder) whole(p *Plan) {
	list(c, &p.Columns.list, c.column)
	list(c, &p.Shared, func(n **Node) {
		c.node(n)
		c.shared++
	})
	c.node(&p.Root)
	list(c, &p.Result, c.id)
}

// queryNode is node for a whole query. With an error it leaves *n as it is.
func (c *coder) queryNode(n **Node, node Node, kind int) {
	if c.index(&kind, len(operators)); c.in != nil {
		node.Op = operators[kind]()
	}
	list(c, &node.Inputs, c.node)
	c.operator(node.Op)
	if c.queryOperator(node.Op); c.in == nil || c.failed() {
		return
	}
	if !c.query.wellFormed(node.Op, node.Inputs) {
		c.in.Fail()
		return
	}
	if *n = New(node.Op, node.Inputs...); (*n).Size > MostNodes {
		c.err = fmt.Errorf("%w: the plan has more than %d operators", errs.ErrTooLarge, MostNodes)
	}
}

// queryOperator codes what only the operators of a whole query have.
func (c *coder) queryOperator(op Operator) {
	switch op := op.(type) {
	case *Join:
		c.optional(&op.Test)
	case *Window:
		list(c, &op.Partition, c.scalar)
		list(c, &op.Order, c.order)
		list(c, &op.Calls, c.windowCall)
	case *SharedScan:
		c.index(&op.Shared, c.shared)
		list(c, &op.Columns, c.id)
		if list(c, &op.From, c.id); c.in != nil && !c.failed() {
			op.Recursions = c.query.Shared[op.Shared].Recursions
		}
	case *Recursive:
		c.operator(&op.Union)
		c.id(&op.ID)
		c.flags(&op.Distinct)
	case *WorkScan:
		c.id(&op.Recursion)
		list(c, &op.Columns, c.id)
	case *Series:
		c.id(&op.Column)
		number(c, &op.Start)
		number(c, &op.Step)
		number(c, &op.Count)
	}
}

func (c *coder) windowCall(call *WindowCall) {
	c.call(&call.Call)
	c.flags(&call.IgnoreNulls)
	number(c, &call.Frame.Unit)
	number(c, &call.Frame.Start.Kind)
	number(c, &call.Frame.End.Kind)
	number(c, &call.Frame.Exclude)
	c.optional(&call.Start)
	c.optional(&call.End)
	if c.in != nil && (call.Frame.Unit > window.Groups || max(call.Frame.Start.Kind, call.Frame.End.Kind) > window.UnboundedFollowing) {
		c.in.Fail()
	}
}

// namedTable codes the name of a table, which must still be the one that the plan was made for.
func (c *coder) namedTable(t **schema.Table, id schema.TableID, generation schema.Generation) {
	var name string
	if c.in == nil {
		name = (*t).Name
	}
	if c.text(&name); c.in == nil || c.failed() {
		return
	}
	if *t, c.err = c.catalog(name); c.err == nil && ((*t).ID != id || (*t).Generation != generation) {
		c.err = fmt.Errorf("table %q: %w: it was changed during the statement", name, errs.ErrConflict)
	}
}

// parameter codes whether an expression is an open parameter, and if so its position.
func (c *coder) parameter(s **Scalar) (is bool) {
	var position int
	if is = c.in == nil && (*s).open != nil && (*s).open.parameter != nil; is {
		position = (*s).open.position
	}
	if c.flags(&is); !is {
		return false
	}
	if c.index(&position, len(c.query.Parameters)); c.in != nil && !c.failed() {
		*s = c.query.Parameter(position)
	}
	return true
}
