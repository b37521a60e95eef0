package operators

import (
	"context"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// matcher finds the pairs of a batch's rows and a hash table's rows that match.
type matcher struct {
	*hashJoin
	ctx   context.Context
	table *hashTable
	// sources says where each column of the residual condition comes from, and frame computes it on pairs.
	sources []columnSource
	frame   expr.Frame
	pairs   vector.Batch

	batch *vector.Batch
	keys  []*vector.Vector
	// open has the rows with entries left to try, and cursor is the next of them.
	open   []candidates
	cursor int
	// step bounds the pairs of one call of next. calls counts those for the batch.
	step, calls int
	// firstOnly says that a row is done at its first match. The rows then take turns, with burst entries each.
	firstOnly bool
	burst     uint32

	// These are reused from batch to batch.
	rows, partners  []int32
	buckets, hashes []uint32
	wide            []uint64
}

// candidates is a probing row, and the entries that it has yet to be compared with.
type candidates struct {
	row            int32
	hash, from, to uint32
}

// columnSource is the position of a column in the hash table, or in a probing batch.
type columnSource struct {
	built    bool
	position int
}

func (j *hashJoin) sourcesOf(columns []plan.ColumnID, in layout) []columnSource {
	sources := make([]columnSource, len(columns))
	for i, id := range columns {
		if sources[i].position, sources[i].built = slices.BinarySearch(j.columns, id); j.probe.Outputs.Has(id) {
			sources[i].position = in.position(id)
		}
	}
	return sources
}

func newMatcher(ctx context.Context, j *hashJoin, table *hashTable, in layout) matcher {
	m := matcher{hashJoin: j, ctx: ctx, table: table, firstOnly: !j.Kind.Pairs() && (!j.BuildLeft || j.residual == nil)}
	if j.residual != nil {
		m.sources, m.frame = j.sourcesOf(j.compared, in), layoutOf(j.compared, j.plan.Len()).frame(ctx)
		m.pairs = *vector.NewBatch(numbered(j.plan.Types(j.compared)))
	}
	return m
}

// start looks up the buckets for the rows of a frame, in which b is loaded.
func (m *matcher) start(f *expr.Frame, b *vector.Batch, step int) error {
	m.batch, m.keys, m.open, m.cursor, m.step, m.calls, m.burst = b, m.keys[:0], m.open[:0], 0, step, 0, math.MaxInt32
	if m.firstOnly {
		m.burst = 1
	}
	if cost := m.residual.Cost(); cost.Strings > 0 || cost.Numbers > fewNumbers {
		m.step = min(step, newSlicer(m.residual, nil, nil).rowsAtOnce(b), max(step/(1+cost.Strings), 1))
	}
	for i, k := range m.hashJoin.keys {
		v, err := f.Eval(k.probe)
		if err != nil {
			return err
		}
		if m.keys = append(m.keys, asKey(f, v)); v.Nulls != nil && !m.table.matchesNull(i) {
			kernel.AndNot(f.Rows, v.Nulls)
		}
	}
	m.rows = kernel.Rows(m.rows, f.Rows, f.Rows.Count())
	n := len(m.rows)
	m.buckets, m.hashes, m.wide = slices.Grow(m.buckets[:0], n)[:n], slices.Grow(m.hashes[:0], n)[:n], slices.Grow(m.wide[:0], n)[:n]
	m.table.locate(m.keys, m.rows, m.buckets, m.hashes, m.wide)
	// The loop does not branch on what it reads, so that its cache misses overlap.
	open, starts, kept := slices.Grow(m.open, n)[:n], m.table.starts, 0
	for i, bucket := range m.buckets {
		c := candidates{m.rows[i], m.hashes[i], starts[bucket], starts[bucket+1]}
		open[kept] = c
		kept += int(kernel.Bit(c.from != c.to))
	}
	m.open = open[:kept]
	return nil
}

func (m *matcher) more() bool { return m.cursor < len(m.open) }

// whole reports whether the last pairs were all that the batch has.
func (m *matcher) whole() bool { return m.calls == 1 && !m.more() }

// next returns some more pairs, in the order of their probing rows. matched has the rows that earlier pairs have matched.
func (m *matcher) next(matched vector.Mask) (rows, partners []int32, _ error) {
	m.calls++
	m.collect(matched)
	if !m.table.dense {
		for i, v := range m.keys {
			m.compareKey(v, m.table.keys[i])
		}
	}
	if m.residual != nil && len(m.rows) > 0 {
		if err := m.testResidual(); err != nil {
			return nil, nil, err
		}
	}
	if m.firstOnly && !m.more() {
		m.open = slices.DeleteFunc(m.open, func(c candidates) bool { return c.from == c.to })
		m.cursor, m.burst = 0, min(4*m.burst, uint32(m.step))
	}
	return m.rows, m.partners, wait.Yield(m.ctx)
}

// collect lists the next pairs whose hashes agree.
func (m *matcher) collect(matched vector.Mask) {
	rows, partners := slices.Grow(m.rows[:0], m.step)[:m.step], slices.Grow(m.partners[:0], m.step)[:m.step]
	entries, open, at, n := m.table.entries, m.open, m.cursor, 0
	for ; at < len(open) && n < len(rows); at++ {
		c := &open[at]
		if m.firstOnly && matched.Has(int(c.row)) {
			c.from = c.to
			continue
		}
		end := min(c.to, c.from+min(m.burst, uint32(len(rows)-n)))
		for _, e := range entries[c.from:end] {
			rows[n], partners[n] = c.row, e.row
			n += int(kernel.Bit(e.hash == c.hash))
		}
		if c.from = end; end < c.to && !m.firstOnly {
			break
		}
	}
	m.cursor, m.rows, m.partners = at, rows[:n], partners[:n]
}

// compareKey drops the pairs that differ in one key.
func (m *matcher) compareKey(probe, build *vector.Vector) {
	rows, partners, n := m.rows, m.partners[:len(m.rows)], 0
	if probe.Type.Kind.Variable() || probe.Nulls != nil || build.Nulls != nil {
		for i, row := range rows {
			rows[n], partners[n] = row, partners[i]
			n += int(kernel.Bit(vector.Same(probe, int(row), build, int(partners[i]))))
		}
	} else {
		a, b := probe.Ints, build.Ints
		for i, row := range rows {
			partner := partners[i]
			rows[n], partners[n] = row, partner
			n += int(kernel.Bit(a[row] == b[partner]))
		}
	}
	m.rows, m.partners = rows[:n], partners[:n]
}

// testResidual drops the pairs for which the residual condition is not true.
func (m *matcher) testResidual() error {
	m.pairs.Reset()
	for i, source := range m.sources {
		if source.built {
			m.pairs.Columns[i].AppendRows(&m.table.rows.Columns[source.position], m.partners)
		} else {
			m.pairs.Columns[i].AppendRows(&m.batch.Columns[source.position], m.rows)
		}
	}
	m.pairs.Len = len(m.rows)
	m.frame.Load(&m.pairs)
	err, n := m.frame.Filter(m.residual), 0
	for i := range m.frame.Rows.All() {
		m.rows[n], m.partners[n], n = m.rows[i], m.partners[i], n+1
	}
	m.rows, m.partners = m.rows[:n], m.partners[:n]
	return err
}
