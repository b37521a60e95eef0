package optimizer

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// These are costs in nanoseconds: of carrying a key of a row through a join into its group, and of joining or regrouping a group.
const (
	shortKeyCost, longKeyCost = 4, 25
	rejoinCost, regroupCost   = 10, 20
	// leastSaving is what a rewrite must save to be worth its further operators.
	leastSaving = 200_000
	// fewStrings is how many strings a join keeps in a dictionary, which makes them as cheap as numbers.
	fewStrings = 1024
)

// deferKeys groups the rows of a join by the primary key of a table instead of by its other columns, and fetches those for each group.
// Unless that key is among the original ones, the groups are then aggregated once more:
//
//	SELECT c.name, c.address, sum(o.total) FROM c JOIN o ... GROUP BY 1, 2
//	Aggregate[by c2.name, c2.address](Join[c.id = c2.id](Aggregate[by c.id](Join(c, o)), c AS c2))
func (e *estimator) deferKeys(n *plan.Node, op *plan.Aggregate) *plan.Node {
	in := n.Inputs[0]
	if !e.enabled(deferKeysRule) || !hasJoin(in) {
		return n
	}
	for _, scan := range unpaddedScans(in, nil) {
		d := e.newDeferral(op, scan)
		if !e.pays(d, e.rows(in)) {
			continue
		}
		if rewritten := e.deferred(d, n); rewritten != nil {
			e.rows(rewritten)
			e.known[rewritten] = e.rows(n)
			return rewritten
		}
	}
	return n
}

// unpaddedScans appends the scans of which each row of n has a row.
func unpaddedScans(n *plan.Node, scans []*plan.Node) []*plan.Node {
	switch op := n.Op.(type) {
	case *plan.Scan:
		return append(scans, n)
	case *plan.Filter, *plan.Compute:
		return unpaddedScans(n.Inputs[0], scans)
	case *plan.Join:
		if op.Kind == plan.Inner {
			scans = unpaddedScans(n.Inputs[1], scans)
		}
		if op.Kind != plan.Full {
			scans = unpaddedScans(n.Inputs[0], scans)
		}
	}
	return scans
}

// deferral divides the keys of an Aggregate for one scan.
type deferral struct {
	scan *plan.Node
	// late has the keys that are columns of the scan outside its primary key, and early the others. added has what those lack of the primary key.
	late, early, added []plan.Assignment
	// primary has the column of the groups for each of the primary key.
	primary []plan.ColumnID
}

func (e *estimator) newDeferral(op *plan.Aggregate, scan *plan.Node) *deferral {
	d, table := &deferral{scan: scan}, scan.Op.(*plan.Scan)
	d.late, d.early = divide(op.Keys, func(key plan.Assignment) bool {
		id, isColumn := key.Value.Column()
		return isColumn && scan.Outputs.Has(id) && !slices.Contains(table.Table.Key, int(id-table.First))
	})
	for _, position := range table.Table.Key {
		id := table.First + plan.ColumnID(position)
		i := slices.IndexFunc(d.early, func(key plan.Assignment) bool { own, isColumn := key.Value.Column(); return isColumn && own == id })
		if i >= 0 {
			id = d.early[i].ID
		} else if d.late != nil {
			d.added = append(d.added, plan.Assignment{ID: id, Value: e.columns.Ref(id)})
		}
		d.primary = append(d.primary, id)
	}
	return d
}

func (e *estimator) pays(d *deferral, rows float64) bool {
	if !e.enabled(weighCostsRule) {
		return d.late != nil
	}
	keyCost := e.keyCost(d.late, rows)
	if keyCost < longKeyCost {
		return false
	}
	// So many draws from a domain give about this many values.
	domain := e.groups(slices.Concat(d.early, d.added), mostRows)
	groups, perGroup := -domain*math.Expm1(-rows/domain), keyCost/2+rejoinCost
	if d.added != nil {
		perGroup = keyCost + rejoinCost + regroupCost
	}
	saved := (keyCost-e.keyCost(d.added, rows))*rows - perGroup*groups - e.rows(d.scan)
	return saved > max(leastSaving, keyCost*rows/4)
}

func (e *estimator) keyCost(keys []plan.Assignment, rows float64) (cost float64) {
	for _, key := range keys {
		if key.Value.Type.Kind.Variable() && e.valuesOf(key.Value, rows) > fewStrings {
			cost += longKeyCost
		} else {
			cost += shortKeyCost
		}
	}
	return cost
}

// deferred returns the rewritten Aggregate n, or nil if it needs two stages and its calls don't allow that.
func (e *estimator) deferred(d *deferral, n *plan.Node) *plan.Node {
	op, table := n.Op.(*plan.Aggregate), d.scan.Op.(*plan.Scan)
	first := &plan.Aggregate{Keys: slices.Concat(d.early, d.added), Calls: op.Calls}
	var stage *plan.Stage
	if d.added != nil {
		if stage = e.columns.FirstStage(op.Calls); stage == nil {
			return nil
		}
		first.Calls = stage.Calls
	}
	again := &plan.Scan{Table: table.Table, First: e.columns.AddTable(table.Table.Name, table.Table.Columns)}
	var join plan.Join
	for i, position := range table.Table.Key {
		join.On = append(join.On, must("=", e.columns.Ref(d.primary[i]), e.columns.Ref(again.First+plan.ColumnID(position))))
	}
	groups := e.deferKeys(plan.New(first, n.Inputs[0]), first)
	result := e.withBuildSide(join, groups, plan.New(again))
	e.known[result] = e.rows(groups)
	rename := &plan.Union{Columns: n.Outputs.IDs(), From: [][]plan.ColumnID{n.Outputs.IDs()}}
	var keys []plan.ColumnID
	for _, key := range op.Keys {
		id := key.ID
		if own, _ := key.Value.Column(); slices.Contains(d.late, key) {
			id = again.First + own - table.First
		}
		if rename.From[0][slices.Index(rename.Columns, key.ID)] = id; !slices.Contains(keys, id) {
			keys = append(keys, id)
		}
	}
	if stage != nil {
		stage = stage.Next()
		result = plan.New(&plan.Aggregate{Keys: e.columns.Keep(keys), Calls: stage.Calls}, result).With(stage.Results()...)
	}
	return plan.New(rename, result)
}
