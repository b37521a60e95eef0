package operators

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostRounds bounds how often a bucket is partitioned again. One that is still too large has few keys.
const mostRounds = 3

// spilledJoin is a join whose build side has outgrown its memory. Both sides are partitioned by their keys into buckets on disk, and each
// pair of buckets is joined on its own. If partitioning does not help, the probing rows are read once for each part of the build side that fits.
type spilledJoin struct {
	*hashJoin
	job
	// sides has the build side and the probing side.
	sides  [2]spilledSide
	output *output
}

type spilledSide struct {
	types  []value.Type
	layout layout
	keys   []*expr.Expr
}

// spillJoin returns a pipeline that starts with the rows of a join, given those of its sides.
func (x *execution) spillJoin(j *hashJoin, job job, build, probe batches) *pipeline {
	s := &spilledJoin{hashJoin: j, job: job, output: x.plainOutput(j.results)}
	for i, columns := range [][]plan.ColumnID{j.columns, j.probe.Outputs.IDs()} {
		s.sides[i] = spilledSide{types: x.typesOf(columns), layout: layoutOf(columns, j.plan.Len())}
	}
	for _, k := range j.keys {
		s.sides[0].keys, s.sides[1].keys = append(s.sides[0].keys, k.build), append(s.sides[1].keys, k.probe)
	}
	counters := x.profile.of(j.node)
	rows := lazy(func() (batches, error) {
		return s.partition([2]batches{counters.excluding(build), counters.excluding(probe)}, 0)
	})
	return x.streamPipeline(j.node, counters.timed(rows), j.results, false)
}

// partition joins the rows of both sides, one bucket after another.
func (s *spilledJoin) partition(rows [2]batches, round int) (batches, error) {
	var buckets [2][]*tempfile.Run
	for i, side := range s.sides {
		f := side.layout.frame(s.ctx)
		all := make([]int, len(side.types))
		for position := range all {
			all[position] = position
		}
		var err error
		buckets[i], err = s.spillToBuckets(newSlicer(nil, side.keys, all).all(rows[i]), side.types, round, func(b *vector.Batch) ([]*vector.Vector, error) {
			f.Load(b)
			return f.EvalAll(nil, side.keys)
		})
		if f.Release(); err != nil {
			return nil, err
		}
	}
	filled, next := 0, 0
	for _, bucket := range buckets[0] {
		filled += int(kernel.Bit(bucket != nil))
	}
	return concat(func() batches {
		if next++; next > bucketCount {
			return nil
		}
		build, probe := buckets[0][next-1], buckets[1][next-1]
		return lazy(func() (batches, error) { return s.joinBucket(build, probe, round, filled > 1 && round < mostRounds) })
	}), nil
}

func (s *spilledJoin) joinBucket(build, probe *tempfile.Run, round int, divisible bool) (batches, error) {
	rowsOf := func(run *tempfile.Run) batches {
		if run == nil {
			return noBatches
		}
		return run.Next
	}
	table, rest, err := s.load(s.job, rowsOf(build), math.MaxInt64, false)
	switch {
	case err != nil:
		return nil, err
	case rest == nil:
		return s.probeWith(table, rowsOf(probe), nil)
	case divisible:
		return s.partition([2]batches{table.giveBack(rest), rowsOf(probe)}, round+1)
	}
	history, rest := new(matchHistory), table.giveBack(rest)
	return concat(func() batches {
		if rest == nil {
			return nil
		}
		return lazy(func() (_ batches, err error) {
			if table, rest, err = s.load(s.job, rest, math.MaxInt64, false); err != nil {
				return nil, err
			}
			if history.next, history.last = 0, rest == nil; history.last || probe == nil {
				return s.probeWith(table, rowsOf(probe), history)
			}
			return s.probeWith(table, probe.Replay(), history)
		})
	}), nil
}

// probeWith joins some probing rows with the rows of a table, and releases it.
func (s *spilledJoin) probeWith(table *hashTable, rows batches, history *matchHistory) (batches, error) {
	if err := table.index(false); err != nil {
		return nil, err
	}
	p := s.newProber(s.ctx, table, s.sides[1].layout, rows)
	p.history = history
	out := s.newProjector(s.output, s.layout())
	return then(withFrame(&out.frame, apply(p.next, out.project)), func() batches {
		if s.tracksBuild() {
			return table.remainder()
		}
		table.release()
		return nil
	}), nil
}

// matchHistory remembers which probing rows have found a match, while they are read once for each part of the build side.
// A nil history is that of a build side in one part.
type matchHistory struct {
	// matched has a mask for each batch, and next is the position of the current one.
	matched []vector.Mask
	next    int
	last    bool
}

// before fills in the rows of the next batch that earlier parts have matched.
func (h *matchHistory) before(matched vector.Mask) vector.Mask {
	if h != nil && h.next < len(h.matched) {
		copy(matched, h.matched[h.next])
	}
	return matched
}

// after records the rows of a batch that have been matched by now, and reports whether no part is left that could match more.
func (h *matchHistory) after(matched vector.Mask) bool {
	if h == nil {
		return true
	}
	if h.next == len(h.matched) {
		h.matched = append(h.matched, nil)
	}
	h.matched[h.next] = append(h.matched[h.next][:0], matched...)
	h.next++
	return h.last
}
