package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostFactoredTerms bounds the ORs that are searched for what their terms have in common.
const mostFactoredTerms = 64

// simplify returns the terms of the AND of some conditions, without those that are true or repeated. It takes out of an OR what all its
// terms share, which is often the condition of a join:
//
//	a.x = b.x AND a.y = 1 OR a.x = b.x AND a.y = 2      a.x = b.x AND (a.y = 1 OR a.y = 2)
func (o *optimizer) simplify(conditions []*plan.Scalar) (terms []*plan.Scalar) {
	var seen map[string]bool
	for _, c := range conditions {
		for _, factor := range c.Terms("AND") {
			for _, term := range o.factor(factor) {
				if v, constant := term.Constant(); constant && v.Kind == value.Bool && v.Int != 0 || seen[term.String()] {
					continue
				}
				if terms = append(terms, term); len(conditions) > 1 {
					if seen == nil {
						seen = map[string]bool{}
					}
					seen[term.String()] = true
				}
			}
		}
	}
	return terms
}

// alternatives returns the terms of the AND in each term of an OR, or nil if c is no OR or a large one.
func (o *optimizer) alternatives(c *plan.Scalar) (alternatives [][]*plan.Scalar) {
	if c.Op != "OR" || !o.enabled(factorOrsRule) || c.Cost().Nodes > mostPushedNodes || c.Volatile() {
		return nil
	}
	for _, term := range c.Terms("OR") {
		factors := term.Terms("AND")
		if alternatives = append(alternatives, factors); max(len(alternatives), len(factors)) > mostFactoredTerms {
			return nil
		}
	}
	return alternatives
}

func (o *optimizer) factor(c *plan.Scalar) []*plan.Scalar {
	alternatives := o.alternatives(c)
	inAll := func(s *plan.Scalar) bool {
		same := func(other *plan.Scalar) bool { return other.String() == s.String() }
		return !slices.ContainsFunc(alternatives, func(factors []*plan.Scalar) bool { return !slices.ContainsFunc(factors, same) })
	}
	var common, rests []*plan.Scalar
	if alternatives != nil {
		common, _ = divide(alternatives[0], inAll)
	}
	if common == nil {
		return []*plan.Scalar{c}
	}
	for _, factors := range alternatives {
		_, rest := divide(factors, inAll)
		if rest == nil {
			return common
		}
		rests = append(rests, plan.Junction("AND", rest))
	}
	return append(common, plan.Junction("OR", rests))
}

// implied returns what the ORs among a join's conditions require of the columns of one side:
//
//	a.x = 1 AND b.y = 2 OR a.x = 3 AND b.y = 4      a.x = 1 OR a.x = 3
func (o *optimizer) implied(conditions []*plan.Scalar, side plan.ColumnSet) (implied []*plan.Scalar) {
	for _, c := range conditions {
		alternatives := o.alternatives(c)
		var parts []*plan.Scalar
		for _, factors := range alternatives {
			if own, _ := divide(factors, func(s *plan.Scalar) bool { return s.Columns.Within(side) && !s.MayFail() }); own != nil {
				parts = append(parts, plan.Junction("AND", own))
			}
		}
		if parts != nil && len(parts) == len(alternatives) {
			implied = append(implied, plan.Junction("OR", parts))
		}
	}
	return implied
}
