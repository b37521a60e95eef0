package binder

import (
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostStagedSets bounds the grouping sets that are computed from each other.
const mostStagedSets = 64

// on returns the groups of some rows. Grouping sets become a union of one aggregation for each set.
func (g *grouping) on(b *binder, rows *plan.Node) *plan.Node {
	all := make([]int, len(g.Keys))
	for i := range all {
		all[i] = i
	}
	byAll := g.fill(plan.New(&plan.Aggregate{Keys: g.Keys, Calls: g.Calls}, rows), all)
	if g.sets == nil {
		return byAll
	}
	var inputs []*plan.Node
	// Stages are shared, so they can't read an outer query's columns, not even in a key or a call.
	if byAll.Outer.Empty() && rows.Recursions.Empty() {
		inputs = g.inStages(b, rows, all)
	}
	if inputs == nil && len(g.sets) > 1 {
		rows = b.shareIfFixed(rows)
	}
	for _, set := range g.sets[len(inputs):] {
		inputs = append(inputs, g.fill(plan.New(&plan.Aggregate{Keys: g.keysOf(set), Calls: g.Calls}, rows), set))
	}
	op := &plan.Union{Columns: byAll.Outputs.IDs()}
	op.From = slices.Repeat([][]plan.ColumnID{op.Columns}, len(inputs))
	return plan.New(op, inputs...)
}

// inStages returns the groups of each set, computed from those of the smallest larger one. It returns nil if the calls don't allow that.
func (g *grouping) inStages(b *binder, rows *plan.Node, all []int) []*plan.Node {
	if len(g.sets) == 1 || len(g.sets) > mostStagedSets {
		return nil
	}
	first := b.columns.FirstStage(g.Calls)
	if first == nil {
		return nil
	}
	type level struct {
		keys   []plan.ColumnID
		stage  *plan.Stage
		groups *plan.Node
	}
	levels := []level{{g.idsOf(all), first, b.plan.Share(plan.New(&plan.Aggregate{Keys: g.Keys, Calls: first.Calls}, rows))}}
	order, ids, inputs := make([]int, len(g.sets)), make([][]plan.ColumnID, len(g.sets)), make([]*plan.Node, len(g.sets))
	for i, set := range g.sets {
		order[i], ids[i] = i, g.idsOf(set)
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(len(ids[j]), len(ids[i])) })
	for _, i := range order {
		keys, from := ids[i], levels[0]
		for _, l := range levels {
			if plan.SetOf(keys...).Within(plan.SetOf(l.keys...)) {
				from = l
			}
		}
		if len(keys) < len(from.keys) {
			next := from.stage.Next()
			from = level{keys, next, b.plan.Share(plan.New(&plan.Aggregate{Keys: b.columns.Keep(keys), Calls: next.Calls}, from.groups))}
			levels = append(levels, from)
		}
		inputs[i] = g.fill(from.groups.With(from.stage.Results()...), g.sets[i])
	}
	return inputs
}

// keysOf returns the keys at some positions, each once.
func (g *grouping) keysOf(set []int) (keys []plan.Assignment) {
	for _, position := range slices.Compact(slices.Sorted(slices.Values(set))) {
		keys = append(keys, g.Keys[position])
	}
	return keys
}

func (g *grouping) idsOf(set []int) (ids []plan.ColumnID) {
	for _, key := range g.keysOf(set) {
		ids = append(ids, key.ID)
	}
	return ids
}

// fill adds the columns of grouping() to the groups of a set, and a NULL for each key that the set lacks.
func (g *grouping) fill(groups *plan.Node, set []int) *plan.Node {
	grouped := make([]bool, len(g.Keys))
	for _, position := range set {
		grouped[position] = true
	}
	var constants []plan.Assignment
	for i, key := range g.Keys {
		if !grouped[i] {
			constants = append(constants, plan.Assignment{ID: key.ID, Value: plan.Null(key.Value.Type)})
		}
	}
	for _, flag := range g.flags {
		var bits int64
		for _, position := range flag.keys {
			if bits <<= 1; !grouped[position] {
				bits |= 1
			}
		}
		constants = append(constants, plan.Assignment{ID: flag.id, Value: plan.Const(value.OfInt(bits))})
	}
	return groups.With(constants...)
}
