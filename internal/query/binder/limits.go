package binder

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Aliases, BETWEEN and CASE x repeat an expression, so a short query can expand to a huge one. These limits bound the expansion.
const (
	maxOperators = 10_000
	// maxOperands bounds the arguments of one operator. The constants of an IN list don't count.
	maxOperands = 32_768
	// maxNodes bounds the operators and operands of a query in which every repetition is written out.
	maxNodes = 250_000
	// maxTextBytes bounds the texts of all the parts of its expressions.
	maxTextBytes = 64 << 20
	// maxFoldedBytes bounds the strings that are computed from constants.
	maxFoldedBytes = 128 << 20
	// maxPlanNodes bounds the operators of a plan, and maxColumns the columns of all its tables and operators.
	maxPlanNodes = 10_000
	maxColumns   = 65_536
)

// A budget counts what a query has used of the limits.
type budget struct {
	operators, nodes, textBytes, foldedBytes int
	// chain counts the entries of WITH that are being bound, each for the one after it.
	chain int
}

func tooComplex(what string, limit int) error {
	return fmt.Errorf("%w: the query is too complex: it has more than %d %s", errs.ErrTooLarge, limit, what)
}

// addOperator is called before an operator is built, since building takes time in proportion to its arguments.
func (b *budget) addOperator(name string, args []*plan.Scalar) error {
	b.operators++
	operands, nodes := 0, 0
	for _, arg := range args {
		b.textBytes += len(arg.String())
		if _, constant := arg.Current().Constant(); name == "IN" && constant {
			continue
		}
		operands, nodes = operands+1, nodes+arg.Cost().Nodes
		if name == "IN" && arg != args[0] {
			// Each such item is a comparison of its own.
			b.textBytes, nodes = b.textBytes+len(args[0].String()), nodes+args[0].Cost().Nodes
		}
	}
	if operands > maxOperands {
		return tooComplex("operands of one "+name, maxOperands)
	}
	return b.check(nodes)
}

// addResult counts the constant that an operator has been folded into.
func (b *budget) addResult(e *expr.Expr) error {
	v, _ := e.Constant()
	b.foldedBytes += len(v.Data)
	return b.check(0)
}

// addRoot counts an expression that a clause or an aggregate computes.
func (b *budget) addRoot(e *expr.Expr) error {
	b.nodes += e.Cost().Nodes
	b.textBytes += len(e.String())
	return b.check(0)
}

// check returns an error if a limit is exceeded. pendingNodes are those of an expression that is not finished yet.
func (b *budget) check(pendingNodes int) error {
	switch {
	case b.operators > maxOperators:
		return tooComplex("operators", maxOperators)
	case b.nodes+pendingNodes > maxNodes:
		return tooComplex("operators and operands once its aliases are written out", maxNodes)
	case b.textBytes > maxTextBytes:
		return tooComplex("MiB of nested expressions", maxTextBytes>>20)
	case b.foldedBytes > maxFoldedBytes:
		return tooComplex("MiB of strings that are computed from constants", maxFoldedBytes>>20)
	default:
		return nil
	}
}

// bytes returns about how much memory the expressions take.
func (b *budget) bytes() int {
	const operatorBytes = 512
	return b.operators*operatorBytes + 4*b.textBytes + b.foldedBytes
}

// checkPlan returns an error if a part of the plan is too large.
func (b *budget) checkPlan(n *plan.Node, columns *plan.Columns) error {
	switch {
	case n.Size > maxPlanNodes:
		return tooComplex("scans, joins and other steps", maxPlanNodes)
	case columns.Len() > maxColumns:
		return tooComplex("columns in all its tables and steps", maxColumns)
	default:
		return nil
	}
}
