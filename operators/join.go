package operators

import (
	"context"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostBroadcastBytes bounds the hash tables that a fragment takes along to other nodes.
const mostBroadcastBytes = 16 << 20

// hashJoin is a Join as it runs. One side is built into a hash table, and the other probes it. Without equalities, all rows share one bucket.
type hashJoin struct {
	*plan.Join
	node         *plan.Node
	build, probe *plan.Node
	keys         []joinKey
	// own has the conditions that read only the probing row, and residual the others that are no keys. Both may be nil.
	own, residual *expr.Expr
	// columns lists the build side's columns, as the hash table has them. The rows of the join have the listed results.
	columns, results []plan.ColumnID
	// compared lists the columns of residual.
	compared []plan.ColumnID
	plan     *plan.Columns
}

// joinKey is an equality whose sides have one type.
type joinKey struct {
	build, probe *expr.Expr
	nullsEqual   bool
}

func (x *execution) newHashJoin(n *plan.Node, op *plan.Join) (*hashJoin, error) {
	j := &hashJoin{Join: op, node: n, build: n.Inputs[1], probe: n.Inputs[0], results: n.Outputs.IDs(), plan: &x.plan.Columns}
	if op.BuildLeft {
		j.build, j.probe = j.probe, j.build
	}
	equalities, rest := plan.Equalities(op.On, j.build.Outputs, j.probe.Outputs)
	for _, e := range equalities {
		build, probe, err := expr.Comparable(e.Sides[0].Expr, e.Sides[1].Expr)
		if err != nil {
			return nil, err
		}
		j.keys = append(j.keys, joinKey{build, probe, e.NullsEqual})
	}
	var own, residual []*plan.Scalar
	for _, c := range rest {
		if c.Columns.Within(j.probe.Outputs) && !c.MayFail() && !c.Volatile() {
			own = append(own, c)
		} else {
			residual = append(residual, c)
		}
	}
	j.own, j.residual = plan.Condition(own), plan.Condition(residual)
	j.columns, j.compared = j.build.Outputs.IDs(), plan.ColumnsOf(residual).IDs()
	return j, nil
}

// tracksBuild reports whether the join has rows to return after the probing, by which rows of the hash table have found a match.
func (j *hashJoin) tracksBuild() bool {
	return j.Kind == plan.Full || j.BuildLeft && j.Kind != plan.Inner
}

// padsProbe reports whether a probing row without a match is returned, with NULLs for the build side.
func (j *hashJoin) padsProbe() bool {
	return j.Kind == plan.Full || !j.BuildLeft && (j.Kind == plan.Left || j.Kind == plan.Single)
}

// dropsUnmatched reports whether a probing row without a match has no effect.
func (j *hashJoin) dropsUnmatched() bool {
	return j.Kind == plan.Inner || j.Kind != plan.Full && (j.BuildLeft || j.Kind == plan.Semi)
}

// repeatsBuildRows reports whether each of so many rows of the hash table is likely to be in several pairs.
func (j *hashJoin) repeatsBuildRows(rows int) bool {
	const fewPairs = 1 << 12
	return j.Kind.Pairs() && j.Rows[kernel.Bit(j.BuildLeft)] >= max(4*int64(rows), fewPairs)
}

// join builds the hash table of a join, and returns the pipeline that probes it.
func (x *execution) join(n *plan.Node, op *plan.Join, filters keyFilters) (*pipeline, error) {
	j, err := x.newHashJoin(n, op)
	if err != nil {
		return nil, err
	}
	if n == x.sliced {
		filters = x.sentFilters
	}
	buildFilters, probeFilters := j.pass(filters)
	// A side that a fragment has brought along is small, in memory already, and its key filters have come with it.
	_, brought := j.build.Op.(*plan.Values)
	brought = brought && x.remote && n != x.sliced
	side, nodes, mostBytes := x, x.slicesOf(j), int64(math.MaxInt64)
	if nodes > 1 {
		// The build side is given up if it turns out too large to be sent along.
		side, mostBytes = &execution{query: x.query, ctx: x.ctx, root: x.root}, x.broadcastBytes()
		x.closers = append(x.closers, side.close)
	}
	job, counters := x.newJob(n), x.profile.of(n)
	began := counters.now()
	table, rest, err := j.load(job, counters.excluding(side.sideOf(j, j.build, buildFilters)), mostBytes, brought)
	if err == nil && rest == nil {
		err = table.index(j.dropsUnmatched() && !x.plan.NoKeyFilters && !brought)
	}
	switch counters.since(began, 1); {
	case err != nil:
		return nil, err
	case rest != nil && nodes > 1:
		side.close()
		table.release()
		x.profile.forget(n)
		x.profile.of(n).place(sliced)
		return &pipeline{repartition: &repartition{n, nodes, filters}, layout: j.layout()}, nil
	case rest != nil:
		counters.place(gathered)
		return x.spillJoin(j, job, table.giveBack(rest), x.sideOf(j, j.probe, probeFilters)), nil
	case table.len == 0 && j.dropsUnmatched():
		return x.streamPipeline(n, noBatches, j.results, false), nil
	}
	return x.probe(table, append(probeFilters, table.filters...))
}

// sideOf returns the rows of one side of a join, or those in this node's slice of it.
func (x *execution) sideOf(j *hashJoin, side *plan.Node, filters keyFilters) batches {
	columns := side.Outputs.IDs()
	if j.node != x.sliced {
		return x.later(side, columns, demand{filters: filters})
	}
	key, probeKey, _ := j.sliceKey()
	if side == j.probe {
		key = probeKey
	}
	filters = append(slices.Clip(filters), keyFilter{key, &keySet{slice: x.slice, members: valueset.Intersection()}})
	return x.slice.only(x.later(side, columns, demand{filters: filters}), slices.Index(columns, key))
}

// probe returns the pipeline of a join's probing side, with a stage for its hash table.
func (x *execution) probe(table *hashTable, filters keyFilters) (p *pipeline, err error) {
	j, counters := table.join, x.profile.of(table.join.node)
	if j.node == x.sliced {
		p = x.streamPipeline(nil, x.sideOf(j, j.probe, filters), j.probe.Outputs.IDs(), false)
	} else if p, err = x.pipeline(j.probe, demand{filters: filters}); err == nil && x.distributed(p) && !x.travels(table, p) {
		counters.place(gathered)
		p, err = x.cut(p, j.probe, false)
	}
	if err != nil {
		return nil, err
	}
	in := p.layout
	p.add(j.node, func(ctx context.Context, rows batches) batches { return j.newProber(ctx, table, in, rows).next }, j.layout())
	if p.stages[len(p.stages)-1].table = table; !j.tracksBuild() {
		p.held = append(p.held, table)
		return p, nil
	}
	if p, err = x.cut(p, j.node, false); err != nil {
		return nil, err
	}
	p.input = then(p.input, func() batches { return counters.count(table.remainder()) })
	return p, nil
}

// distributed reports whether a pipeline may have to be sent to other nodes.
func (x *execution) distributed(p *pipeline) bool {
	return p.repartition != nil || p.table != nil && len(x.tables) > 0 && x.table(p.table.Table).Distributed()
}

func (j *hashJoin) layout() layout { return layoutOf(j.results, j.plan.Len()) }

// travels reports whether a hash table is sent to the nodes that have the rows of a pipeline. Otherwise those rows come to it.
func (x *execution) travels(table *hashTable, p *pipeline) bool {
	bytes := table.bytes
	for _, other := range p.held {
		bytes += other.bytes
	}
	return !table.join.tracksBuild() && bytes <= x.broadcastBytes()
}

func (x *execution) broadcastBytes() int64 { return min(mostBroadcastBytes, x.space.Budget()/8) }

// estimatedBytes returns what the optimizer expects the rows of the hash table to take.
func (j *hashJoin) estimatedBytes() int64 {
	const textBytes = 24
	width := 0
	for _, t := range j.plan.Types(j.columns) {
		if width += 8; t.Kind.Variable() {
			width += textBytes
		}
	}
	return min(j.Rows[kernel.Bit(!j.BuildLeft)], 1<<40) * int64(width)
}

// pass divides the key filters for a join's rows between its sides. A filter on a key of the probing side holds for the build side's
// key too. The other way round, the hash table's own filters do that.
func (j *hashJoin) pass(filters keyFilters) (build, probe keyFilters) {
	for _, f := range filters {
		onBuild := j.build.Outputs.Has(f.Column)
		if !onBuild && !j.probe.Outputs.Has(f.Column) || j.Kind == plan.Full || j.Kind != plan.Inner && onBuild != j.BuildLeft {
			continue
		}
		if onBuild {
			build = append(build, f)
		} else {
			probe = append(probe, f)
		}
		for _, k := range j.keys {
			buildID, buildIsColumn := k.build.Position()
			if probeID, probeIsColumn := k.probe.Position(); buildIsColumn && probeIsColumn && f.Column == plan.ColumnID(probeID) {
				build = append(build, keyFilter{plan.ColumnID(buildID), f.keySet})
			}
		}
	}
	return build, probe
}
