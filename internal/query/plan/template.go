package plan

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Template is an optimized plan that serves many runs, also at the same time. Each run puts its arguments in place of the open parameters.
type Template struct {
	plan *Plan
	// open has the nodes that read an open parameter, and those above them. It says whether the node's own operator reads one.
	open map[*Node]bool
	// owners counts the nodes whose own operator does.
	owners int
}

// NewTemplate takes over a plan.
func NewTemplate(p *Plan) *Template {
	t := &Template{plan: p}
	for _, root := range append([]*Node{p.Root}, p.Shared...) {
		t.findOpen(root)
		root.Walk(func(n *Node) { p.Columns.Refs(n.Outputs.IDs()) })
	}
	p.Columns.frozen = true
	return t
}

func (t *Template) findOpen(n *Node) (found bool) {
	n.Op.mapScalars(func(s *Scalar) *Scalar {
		found = found || s.Open()
		return s
	})
	own := found
	if own {
		t.owners++
	}
	for _, in := range n.Inputs {
		found = t.findOpen(in) || found
	}
	if found {
		if t.open == nil {
			t.open = map[*Node]bool{}
		}
		t.open[n] = own
	}
	return found
}

// Fits reports whether some arguments have the types that the plan was made for, and the same values where it has fixed those.
func (t *Template) Fits(args []value.Value) bool {
	for i, p := range t.plan.Parameters {
		if arg := &args[i]; arg.Type != p.Value.Type || p.Fixed && (arg.Int != p.Value.Int || !bytes.Equal(arg.Data, p.Value.Data)) {
			return false
		}
	}
	return true
}

// Plan returns the plan, whose open expressions can't be computed.
func (t *Template) Plan() *Plan { return t.plan }

// With returns the plan for some arguments that fit. An error only means that they need a plan of their own: they may be invalid, or
// change the type of an expression. done, unless it is nil, is a node that the caller has computed in another way, and is left open.
func (t *Template) With(args []value.Value, done *Node) (*Plan, error) {
	if t.open == nil || t.open[done] && t.owners == 1 {
		return t.plan, nil
	}
	p, in := *t.plan, instance{Template: t, args: args, done: done}
	p.Root, p.Shared = in.node(p.Root), slices.Clone(p.Shared)
	for i, shared := range p.Shared {
		p.Shared[i] = in.node(shared)
	}
	return &p, in.err
}

// ScalarsWith is [Template.With] for some expressions of a template.
func ScalarsWith(scalars []*Scalar, args []value.Value) ([]*Scalar, error) {
	in := instance{args: args}
	scalars = mapEach(scalars, in.scalar)
	return scalars, in.err
}

// instance is one call of With.
type instance struct {
	*Template
	args []value.Value
	done *Node
	err  error
}

func (in *instance) node(n *Node) *Node {
	own, open := in.open[n]
	if !open || n == in.done {
		return n
	}
	copied := *n
	if own {
		copied.Op = n.Op.mapScalars(in.scalar)
	}
	if slices.ContainsFunc(n.Inputs, func(input *Node) bool { _, open := in.open[input]; return open }) {
		copied.Inputs = mapEach(n.Inputs, in.node)
	}
	return &copied
}

func (in *instance) scalar(s *Scalar) *Scalar {
	if in.err != nil {
		return s
	}
	s, in.err = s.with(in.args)
	return s
}
