package operators

import (
	"errors"
	"slices"
	"weak"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/binder"
	"github.com/kivi-engine/kivi/internal/query/optimizer"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// prepare sets the plan of a query. It takes one from the cache if it can, and else adds one.
func (e *Engine) prepare(x *execution, s *sqlparse.Statement, args []value.Value) (err error) {
	if args = binder.Arguments(args); s.Explain || s.Text == "" || len(s.Text) > largestPlanText {
		return e.newPlan(x, s, args, false)
	}
	for _, cached := range e.plans.get(s.Text) {
		if all := cached.arguments(args, e.Now); cached.Fits(all) && e.holds(x, cached) {
			return e.usePlan(x, cached, all, s, args)
		}
	}
	if err = e.newPlan(x, s, args, true); err != nil {
		if x.ctx.Err() != nil || len(args) == 0 && x.plan == nil {
			return err
		}
		// The error should show the arguments, and may be gone once the binder can see them.
		return e.newPlan(x, s, args, false)
	}
	all := make([]value.Value, len(x.plan.Parameters))
	for i, p := range x.plan.Parameters {
		all[i] = p.Value
	}
	cached := x.toCache(len(args))
	e.plans.put(s.Text, cached)
	return e.usePlan(x, cached, all, s, args)
}

// usePlan sets the plan of a query to a cached one, with all its arguments in place, and runs its prepared read.
func (e *Engine) usePlan(x *execution, c *cachedPlan, all []value.Value, s *sqlparse.Statement, args []value.Value) (err error) {
	var done *plan.Node
	if c.read != nil {
		read := x.spareRun
		if read == nil {
			read = new(preparedRun)
		}
		switch err := read.start(x.ctx, c.read, x.tables[0].Table, all); {
		case errors.Is(err, errTooMany):
		case err != nil:
			return err
		case read.isResult:
			x.plan, x.read = c.Plan(), read
			return nil
		default:
			x.read, done = read, read.top()
		}
	}
	if x.plan, err = c.With(all, done); err != nil {
		x.read = nil
		return e.newPlan(x, s, args, false)
	}
	return nil
}

// newPlan binds and optimizes a query. With open, the plan serves other arguments too, and runs only as a plan.Template.
func (e *Engine) newPlan(x *execution, s *sqlparse.Statement, args []value.Value, open bool) (err error) {
	if s.Plan != nil {
		x.plan, err = plan.DecodeQuery(s.Plan, args, open, x.find)
	} else {
		x.plan, err = binder.Bind(x.ctx, s.Query, binder.Input{Args: args, Open: open, Now: e.Now, Catalog: x.find})
	}
	if err != nil {
		return err
	}
	return optimizer.Optimize(x.ctx, x.plan, func(t *schema.Table) (*optimizer.Sample, error) { return x.sample(&e.samples, t) })
}

// toCache takes over the plan that has just been made for so many arguments, and notes what that depends on.
func (x *execution) toCache(args int) *cachedPlan {
	p := x.plan
	c := &cachedPlan{Template: plan.NewTemplate(p), disabled: p.Disabled, tellsTime: len(p.Parameters) > args, bytes: p.Size()}
	for _, t := range x.tables {
		c.tables = append(c.tables, plannedTable{t.name, t.Schema(), t.sample != nil, weak.Make(t.sample)})
	}
	if len(x.tables) == 1 {
		const readBytes = 1 << 10
		c.read, c.bytes = x.prepareRead(), c.bytes+readBytes
	}
	return c
}

// holds opens the tables of a cached plan, and reports whether they have the schemas and the samples that it was made with.
func (e *Engine) holds(x *execution, c *cachedPlan) bool {
	return c.disabled == optimizer.Disabled() && !slices.ContainsFunc(c.tables, func(t plannedTable) bool {
		if s, err := x.find(t.name); err != nil || s != t.schema {
			return true
		}
		return t.sampled && (x.table(t.schema).cachedSample(&e.samples) == nil || x.table(t.schema).sample != t.sample.Value())
	})
}
