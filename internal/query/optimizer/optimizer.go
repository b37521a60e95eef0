// Package optimizer rewrites a logical plan into one that can run, and runs fast. Each rewrite has a file of its own, and [Optimize]
// lists them in order.
//
// Three rewrites are required, since no operator runs what they remove: a join's dependence on its left side (unnest.go), the NULLs of
// ANY (null_marks.go), and a window without its sort (window_input.go). The others are [Rules], which change no answer.
package optimizer

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// rule is a rewrite that can be switched off.
type rule uint8

const (
	inlineSharedRule rule = iota
	pushFiltersRule
	factorOrsRule
	simplifyJoinsRule
	liftCorrelationRule
	orderJoinsRule
	buildSidesRule
	keyOrderRule
	firstRowsRule
	pruneColumnsRule
	keyFiltersRule
	filterSharedRule
	deferKeysRule
	// Without weighCostsRule, keys are deferred and windows grouped wherever they can be, so that tests on small tables reach those rewrites.
	weighCostsRule
	groupDistinctRule
	groupWindowsRule
	deriveKeysRule
)

// Rules has the names of the rewrites that can be switched off.
var Rules = []string{
	"inline shared", "push filters", "factor ORs", "simplify joins", "lift correlation",
	"order joins", "build sides", "key order", "first rows", "prune columns", "key filters",
	"filter shared", "defer keys", "weigh costs", "group distinct", "group windows", "derive keys",
}

// disabled has a bit for each rule that is off.
var disabled atomic.Uint32

// Disable switches some rules off in the whole process, until restore is called. It is for tests, which expect the same answers.
func Disable(names ...string) (restore func()) {
	before := disabled.Load()
	for _, name := range names {
		disabled.Or(1 << slices.Index(Rules, name))
	}
	return func() { disabled.Store(before) }
}

// Disabled returns the rules that are off.
func Disabled() plan.RuleSet { return plan.RuleSet(disabled.Load()) }

type optimizer struct {
	ctx     context.Context
	plan    *plan.Plan
	columns *plan.Columns
	// err is the first error. The rewrites then leave the plan as it is.
	err error
}

// Optimize rewrites a plan in place. It asks for the statistics of a table only if the plan has joins, or may get one.
func Optimize(ctx context.Context, p *plan.Plan, statistics Statistics) error {
	o := &optimizer{ctx: ctx, plan: p, columns: &p.Columns}
	p.Disabled = Disabled()
	o.inlineShared()
	o.rewrite(o.pushFilters)
	if o.enabled(groupWindowsRule) {
		o.rewrite(newEstimator(o, statistics).groupWindows)
	}
	if o.hasJoins() {
		if o.enabled(firstRowsRule) {
			o.rewrite(limitJoins)
		}
		o.rewrite(o.unnest)
		o.rewrite(o.expandNullMarks)
		o.inlineShared()
		o.rewrite(o.pushFilters)
		o.filterShared()
		o.rewrite(newEstimator(o, statistics).orderJoins)
	}
	if o.enabled(groupDistinctRule) {
		o.rewrite(o.groupDistinct)
	}
	if o.enabled(deriveKeysRule) {
		o.rewrite(o.deriveKeys)
	}
	o.rewrite(o.sortWindows)
	if o.enabled(keyOrderRule) {
		o.rewrite(func(n *plan.Node) *plan.Node { return useKeyOrder(n, true) })
	}
	if o.enabled(firstRowsRule) {
		o.rewrite(wantFirstRows)
	}
	if o.enabled(pruneColumnsRule) && !o.stopped() {
		o.pruneColumns()
	}
	if p.NoKeyFilters = !o.enabled(keyFiltersRule); !o.stopped() && !p.Root.Outer.Empty() {
		return errors.New("internal error, please report it: the plan reads a column that it does not produce")
	}
	return o.err
}

func (o *optimizer) enabled(r rule) bool { return o.plan.Disabled&(1<<r) == 0 }

func (o *optimizer) fail(err error) {
	if o.err == nil {
		o.err = err
	}
}

func (o *optimizer) stopped() bool {
	o.fail(o.ctx.Err())
	return o.err != nil
}

// rewrite applies a rewrite to the root, and to each shared subplan that is read, including those that the rewrite itself adds.
func (o *optimizer) rewrite(f func(*plan.Node) *plan.Node) {
	if o.stopped() {
		return
	}
	if o.plan.Root = f(o.plan.Root); len(o.plan.Shared) == 0 {
		return
	}
	done := map[int]bool{}
	var visit func(*plan.Node)
	visit = func(n *plan.Node) {
		if op, ok := n.Op.(*plan.SharedScan); ok && !done[op.Shared] && !o.stopped() {
			done[op.Shared] = true
			rewritten := f(o.plan.Shared[op.Shared])
			o.plan.Shared[op.Shared] = rewritten
			rewritten.Walk(visit)
		}
	}
	o.plan.Root.Walk(visit)
}

func (o *optimizer) hasJoins() bool {
	return hasJoin(o.plan.Root) || slices.ContainsFunc(o.plan.Shared, hasJoin)
}

func hasJoin(n *plan.Node) bool {
	_, isJoin := n.Op.(*plan.Join)
	return isJoin || slices.ContainsFunc(n.Inputs, hasJoin)
}

// must applies an operator to arguments whose types are known to fit.
func must(op string, args ...*plan.Scalar) *plan.Scalar { return plan.Must(plan.Apply(op, args...)) }

// divide returns the elements of a list that pass a test, and those that do not.
func divide[T any](list []T, test func(T) bool) (passed, failed []T) {
	for _, x := range list {
		if test(x) {
			passed = append(passed, x)
		} else {
			failed = append(failed, x)
		}
	}
	return passed, failed
}

// rename returns the substitution of the columns to for the columns from.
func (o *optimizer) rename(from, to []plan.ColumnID) *plan.Substitution {
	assignments := make([]plan.Assignment, len(from))
	for i := range from {
		assignments[i] = plan.Assignment{ID: from[i], Value: o.columns.Ref(to[i])}
	}
	return plan.Substitute(assignments)
}

// copyColumns returns a new column like each of some.
func (o *optimizer) copyColumns(ids []plan.ColumnID) []plan.ColumnID {
	copies := make([]plan.ColumnID, len(ids))
	for i, id := range ids {
		copies[i] = o.columns.Copy(id)
	}
	return copies
}

// reread returns another reader of some columns of a SharedScan, under new ids.
func (o *optimizer) reread(scan *plan.Node, ids []plan.ColumnID) (*plan.Node, []plan.ColumnID) {
	op := *scan.Op.(*plan.SharedScan)
	op.Columns, op.From = o.copyColumns(ids), ids
	return plan.New(&op), op.Columns
}
