package operators

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

var explainColumns = []schema.Column{{Name: "plan", Type: value.Type{Kind: value.String}, NotNull: true}}

// These are the places where a step runs.
const (
	atIndex       = "where the index is:"
	atRows        = "where the rows are:"
	atTransaction = "where the transaction is:"
	atSlices      = "on each node, for its slice of the keys:"
)

// explain returns the steps of the query in the order in which rows pass them, and where each runs. With analyze, it first runs the query.
func (x *execution) explain(analyze bool) (batches, error) {
	describe := func() (batches, error) {
		e := &explainer{execution: x, shown: map[int]bool{}}
		e.output(x.plan.Root, x.plan.Result, true)
		b := vector.NewBatch(explainColumns)
		for _, line := range e.lines {
			b.Columns[0].Append(value.OfString(line))
			b.Len++
		}
		return replay([]*vector.Batch{b}), e.err
	}
	if !analyze {
		return describe()
	}
	x.profile = new(profile)
	return lazy(func() (batches, error) {
		if err := drain(x.ctx, x.later(x.plan.Root, x.plan.Result, demand{ordered: true}), func(*vector.Batch) error { return nil }); err != nil {
			return nil, err
		}
		return describe()
	}), nil
}

// explainer takes a plan apart into pipelines, as an execution does. The inputs that a step runs on their own are indented below it.
type explainer struct {
	*execution
	lines []string
	err   error
	// indent and place are those of the current pipeline. scan is its table, while it runs where the rows are.
	indent, place string
	scan          *plan.Scan
	joined        bool
	// sorted says that the scan has returned its rows in the order of the next Sort.
	sorted bool
	// shown has the shared subplans that have been listed.
	shown map[int]bool
}

func (e *explainer) moveTo(place string) {
	if e.place != place {
		e.place, e.lines = place, append(e.lines, e.indent+place)
	}
}

func (e *explainer) step(format string, args ...any) {
	e.lines = append(e.lines, e.indent+"  "+fmt.Sprintf(format, args...))
}

// measure adds what has been measured for a node to the last step.
func (e *explainer) measure(n *plan.Node, rows *plan.Node) {
	c := e.profile.of(n)
	if c == nil {
		return
	}
	memory, spilled := c.peak()
	text := fmt.Sprintf("  [%d rows, %.2f ms, %s of memory", e.profile.of(rows).rows.Load(), float64(max(c.nanos.Load(), 0))/1e6, sizeText(memory))
	if spilled {
		text += ", spilled"
	}
	e.lines[len(e.lines)-1] += text + ", " + sizeText(c.sent.Load()) + " sent]"
}

func sizeText(bytes int64) string {
	switch {
	case bytes < 10<<10:
		return fmt.Sprint(bytes, " B")
	case bytes < 10<<20:
		return fmt.Sprint(bytes>>10, " KiB")
	default:
		return fmt.Sprint(bytes>>20, " MiB")
	}
}

// nested lists an input of the last step.
func (e *explainer) nested(n *plan.Node, columns []plan.ColumnID, ordered bool) {
	inner := &explainer{execution: e.execution, lines: e.lines, err: e.err, indent: e.indent + "    ", shown: e.shown}
	inner.output(n, columns, ordered)
	if last := len(inner.lines) - 1; last >= 0 && inner.lines[last] == inner.indent+inner.place {
		// No step has run in the last place.
		inner.lines = inner.lines[:last]
	}
	e.lines, e.err = inner.lines, inner.err
}

func (e *explainer) output(n *plan.Node, columns []plan.ColumnID, ordered bool) {
	o, below := e.outputOf(n, columns)
	ordered = !o.sorts() && (ordered || o.limited())
	if e.pipeline(below, ordered); e.sorted {
		o, e.sorted = o.withoutSort(), false
	}
	remote, main := e.place != atTransaction, mainNode(o)
	if e.indent == "" || len(o.chain) > 0 {
		e.step("project %s", expr.JoinTexts(o.exprs, ", "))
	}
	if o.distinct {
		e.step("distinct")
	}
	switch limited := o.limit != plan.NoLimit; {
	case o.sorts() && limited:
		e.step("top %d by %s", o.wanted(), o.orderText())
	case o.sorts():
		e.step("sort by %s", o.orderText())
	case limited && remote:
		e.step("stop after %d", o.wanted())
	}
	if main != nil && (isBlocking(main) || remote || !o.limited()) {
		e.measure(main, n)
		main = nil
	}
	if remote && (e.indent == "" || len(o.chain) > 0) {
		switch e.moveTo(atTransaction); {
		case o.sorts():
			e.step("merge sorted runs")
		case !ordered || e.joined:
			e.step("gather")
		case e.scan.Reverse:
			e.step("concatenate in reverse key order")
		default:
			e.step("concatenate in key order")
		}
		if o.distinct {
			e.step("distinct")
		}
	}
	if o.offset > 0 {
		e.step("offset %d", o.offset)
	}
	if o.limit != plan.NoLimit {
		e.step("limit %d", o.limit)
	}
	e.measure(main, n)
}

func (o *output) orderText() string {
	order := make([]plan.Order, len(o.order))
	for i, k := range o.order {
		order[i] = plan.Order{Value: &plan.Scalar{Expr: o.exprs[k.Output]}, Descending: k.Descending, NullsFirst: k.NullsFirst}
	}
	return plan.OrderText(order)
}

func (e *explainer) pipeline(n *plan.Node, ordered bool) {
	if e.err = cmp.Or(e.err, e.ctx.Err()); e.err != nil {
		e.place = atTransaction
		return
	}
	switch op := n.Op.(type) {
	case *plan.Scan:
		e.tableScan(n, nil, ordered)
	case *plan.Filter:
		if _, onScan := n.Inputs[0].Op.(*plan.Scan); onScan {
			e.tableScan(n.Inputs[0], n, ordered)
		} else {
			e.stage(n, ordered, "filter %s", plan.Condition(op.Conditions))
		}
	case *plan.Compute:
		texts := make([]string, len(op.Columns))
		for i, a := range op.Columns {
			texts[i] = fmt.Sprint(a.Value, " AS ", e.plan.Columns.Ref(a.ID))
		}
		e.stage(n, ordered, "compute %s", strings.Join(texts, ", "))
	case *plan.Join:
		e.join(n, op)
	case *plan.Aggregate:
		e.aggregate(n, op)
	case *plan.Window:
		e.window(n, op)
	case *plan.Union:
		if len(n.Inputs) == 1 {
			e.pipeline(n.Inputs[0], ordered)
			return
		}
		e.source(n, "union of:")
		for i, in := range n.Inputs {
			e.nested(in, op.From[i], ordered)
		}
	case *plan.Recursive:
		e.source(n, "recursion, with its first rows and its step:")
		e.nested(n.Inputs[0], op.From[0], true)
		e.nested(n.Inputs[1], op.From[1], true)
	case *plan.SharedScan:
		if e.source(n, fmt.Sprint("read shared rows ", op.Shared+1)); !e.shown[op.Shared] {
			e.shown[op.Shared] = true
			e.nested(e.plan.Shared[op.Shared], e.plan.Shared[op.Shared].Outputs.IDs(), true)
		}
	case *plan.WorkScan:
		e.source(n, "read the rows of the step before")
	case *plan.Values:
		e.source(n, "values")
	case *plan.Series:
		e.source(n, fmt.Sprintf("%d numbers from %d in steps of %d", op.Count, op.Start, op.Step))
	default:
		e.output(n, n.Outputs.IDs(), ordered)
		e.moveTo(atTransaction)
	}
}

func (e *explainer) source(n *plan.Node, text string) {
	e.moveTo(atTransaction)
	e.step("%s", text)
	e.measure(n, n)
}

func (e *explainer) stage(n *plan.Node, ordered bool, format string, args ...any) {
	if e.pipeline(n.Inputs[0], ordered); ordered && !e.joined {
		e.moveTo(atTransaction)
	}
	e.step(format, args...)
	e.measure(n, n)
}

func (e *explainer) aggregate(n *plan.Node, op *plan.Aggregate) {
	e.pipeline(n.Inputs[0], false)
	keys, calls := make([]string, len(op.Keys)), make([]string, len(op.Calls))
	for i, key := range op.Keys {
		keys[i] = key.Value.String()
	}
	for i, c := range op.Calls {
		calls[i] = c.String()
	}
	if len(keys) > 0 {
		e.step("group by %s", strings.Join(keys, ", "))
	}
	if len(calls) > 0 || len(keys) == 0 {
		e.step("aggregate %s", cmp.Or(strings.Join(calls, ", "), "nothing"))
	}
	if e.measure(n, n); e.place != atTransaction {
		e.moveTo(atTransaction)
		e.step("merge groups")
	}
}

func (e *explainer) window(n *plan.Node, op *plan.Window) {
	e.output(n.Inputs[0], n.Inputs[0].Outputs.IDs(), true)
	calls := make([]string, len(op.Calls))
	for i, c := range op.Calls {
		calls[i] = c.String()
	}
	text := "window " + strings.Join(calls, ", ")
	if len(op.Partition) > 0 {
		text += " for each " + expr.JoinTexts(plan.Exprs(op.Partition), ", ")
	}
	if len(op.Order) > 0 {
		text += " in the order of " + plan.OrderText(op.Order)
	}
	e.source(n, text)
}

func (e *explainer) join(n *plan.Node, op *plan.Join) {
	j, err := e.newHashJoin(n, op)
	if err != nil {
		e.err = err
		return
	}
	e.pipeline(j.probe, false)
	side, rows := "right", op.Rows[1]
	if op.BuildLeft {
		side, rows = "left", op.Rows[0]
	}
	how := "a hash table"
	if len(j.keys) == 0 {
		how = "a list"
	}
	placement := e.placementOf(j)
	switch {
	case placement == sliced:
		e.moveTo(atSlices)
	case e.place == atTransaction || e.place == atRows && !e.table(e.scan.Table).Distributed():
	case placement == gathered:
		e.moveTo(atTransaction)
	default:
		how += ", sent to each node,"
	}
	on := "every pair"
	if len(op.On) > 0 {
		on = expr.JoinTexts(plan.Exprs(op.On), " AND ")
	}
	e.step("%s join on %s, with %s of the %s side, about %d rows:", op.Kind, on, how, side, rows)
	e.measure(n, n)
	if e.nested(j.build, j.columns, false); j.tracksBuild() && placement != sliced {
		e.moveTo(atTransaction)
	}
	e.joined = true
}

// placementOf returns where a join has run, or else where it would run by the estimate of its build side.
func (e *explainer) placementOf(j *hashJoin) placement {
	switch c, large := e.profile.of(j.node), j.estimatedBytes() > e.broadcastBytes(); {
	case c != nil:
		return c.placement
	case large && e.slicesOf(j) > 1:
		return sliced
	case large || j.tracksBuild():
		return gathered
	default:
		return broadcast
	}
}
