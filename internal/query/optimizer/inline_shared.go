package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostInlinedNodes keeps entries of WITH that each read the one before from making one very deep tree.
const mostInlinedNodes = 1000

// inlineShared puts a shared subplan in the place of its readers, where filters can reach it, if it has one reader, or only scans a table.
//
//	WITH big AS (SELECT * FROM orders WHERE total > 100) SELECT ... FROM big a, big b WHERE a.id = 7
//
// reads one row for a. A reader in the step of a recursion counts as many. A recursion with one reader is inlined even without the rule,
// since shared rows are computed to their end, and only a LIMIT may end those.
func (o *optimizer) inlineShared() {
	if len(o.plan.Shared) == 0 {
		return
	}
	readers := make([]int, len(o.plan.Shared))
	var count func(n *plan.Node, weight int)
	count = func(n *plan.Node, weight int) {
		if op, ok := n.Op.(*plan.SharedScan); ok {
			readers[op.Shared] += weight
		}
		for i, in := range n.Inputs {
			if _, recursive := n.Op.(*plan.Recursive); recursive && i > 0 {
				weight = 2
			}
			count(in, weight)
		}
	}
	o.rewrite(func(root *plan.Node) *plan.Node {
		count(root, 1)
		return root
	})
	inlined := map[int]*plan.Node{}
	var inline func(*plan.Node) *plan.Node
	inline = func(n *plan.Node) *plan.Node {
		op, ok := n.Op.(*plan.SharedScan)
		if !ok {
			return n.MapInputs(inline)
		}
		if inlined[op.Shared] == nil {
			inlined[op.Shared] = inline(o.plan.Shared[op.Shared])
		}
		body := inlined[op.Shared]
		if body.Size > mostInlinedNodes || readers[op.Shared] > 1 && !onlyScans(body) || !o.enabled(inlineSharedRule) && !recurses(body) {
			return n
		}
		return plan.New(&plan.Union{Columns: op.Columns, From: [][]plan.ColumnID{op.From}}, body)
	}
	o.rewrite(inline)
}

// onlyScans reports whether n is a scan with filters and computed columns, which gives the same rows each time.
func onlyScans(n *plan.Node) bool {
	switch op := n.Op.(type) {
	case *plan.Scan, *plan.Values, *plan.Series:
		return true
	case *plan.Filter:
		return !slices.ContainsFunc(op.Conditions, (*plan.Scalar).Volatile) && onlyScans(n.Inputs[0])
	case *plan.Compute:
		return !slices.ContainsFunc(op.Columns, func(a plan.Assignment) bool { return a.Value.Volatile() }) && onlyScans(n.Inputs[0])
	default:
		return false
	}
}

func recurses(n *plan.Node) bool {
	_, recursive := n.Op.(*plan.Recursive)
	return recursive || slices.ContainsFunc(n.Inputs, recurses)
}
