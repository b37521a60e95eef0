package operators

import (
	"context"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/hashindex"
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
	// hits has the rows that have a bucket, which is in buckets. Those from cursor on have rows of the table left to try.
	hits    []int32
	buckets []bucketID
	cursor  int
	// exact says that the rows of those buckets are known to have the key.
	exact bool
	// open has those rows of the table for each hit, unless each bucket has only one.
	open []candidates
	// step bounds the pairs of one call of next. calls counts those for the batch.
	step, calls int
	// firstOnly says that a row is done at its first match. The rows then take turns, with burst members each.
	firstOnly bool
	burst     uint32

	// These are reused from batch to batch.
	rows, partners []int32
	finder         keyFinder
	comparer       hashindex.Comparer
}

// candidates is a probing row, and the members of its bucket that it has yet to be compared with.
type candidates struct {
	row      int32
	from, to uint32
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
	hits := kernel.Rows(m.hits, f.Rows, f.Rows.Count())
	buckets, kept := slices.Grow(m.buckets[:0], len(hits))[:len(hits)], uint64(0)
	if m.exact = m.table.exact(); len(m.keys) == 1 && m.keys[0].Packed && 2*len(m.keys[0].Offsets) < len(hits) && !m.table.matchesNull(0) {
		m.findByCode(buckets, m.keys[0], hits)
	} else {
		m.table.find(buckets, m.keys, hits, &m.finder)
	}
	for i, bucket := range buckets {
		hits[kept], buckets[kept] = hits[i], bucket
		kept += kernel.Bit(bucket != hashindex.None)
	}
	if m.hits, m.buckets = hits[:kept], buckets[:kept]; m.table.starts == nil {
		return nil
	}
	m.open = slices.Grow(m.open, len(m.hits))[:kept]
	for i, bucket := range m.buckets {
		m.open[i] = candidates{hits[i], m.table.starts[bucket-1], m.table.starts[bucket]}
	}
	return nil
}

// findByCode is find for one key of strings with a dictionary. It looks each entry up once.
func (m *matcher) findByCode(buckets []bucketID, v *vector.Vector, rows []int32) {
	entries := &vector.Batch{Len: len(v.Offsets) - 1}
	entries.Columns = []vector.Vector{{Type: v.Type, Len: entries.Len, Offsets: v.Offsets, Data: v.Data}}
	codes, byCode := entries.LiveRows(nil), make([]bucketID, entries.Len)
	m.table.find(byCode, entries.Vectors(), codes, &m.finder)
	if m.exact = m.table.starts == nil; m.exact {
		for code, bucket := range byCode {
			if bucket != hashindex.None && !vector.Same(&entries.Columns[0], code, m.table.keys[0], int(m.table.members[bucket-1])) {
				byCode[code] = hashindex.None
			}
		}
	}
	for i, row := range rows {
		buckets[i] = byCode[v.Code(int(row))]
	}
}

func (m *matcher) more() bool {
	if m.table.starts == nil {
		return m.cursor < len(m.hits)
	}
	return m.cursor < len(m.open)
}

// whole reports whether the last pairs were all that the batch has.
func (m *matcher) whole() bool { return m.calls == 1 && !m.more() }

// next returns some more pairs, in the order of their probing rows. matched has the rows that earlier pairs have matched.
func (m *matcher) next(matched vector.Mask) (rows, partners []int32, _ error) {
	if m.calls++; m.table.starts == nil {
		m.collectSingles()
	} else {
		m.collect(matched)
	}
	if !m.exact {
		m.compareKeys()
	}
	if m.residual != nil && len(m.rows) > 0 {
		if err := m.testResidual(); err != nil {
			return nil, nil, err
		}
	}
	if m.firstOnly && m.table.starts != nil && !m.more() {
		m.open = slices.DeleteFunc(m.open, func(c candidates) bool { return c.from == c.to })
		m.cursor, m.burst = 0, min(4*m.burst, uint32(m.step))
	}
	return m.rows, m.partners, wait.Yield(m.ctx)
}

// collectSingles is collect for a table with one row in each bucket.
func (m *matcher) collectSingles() {
	from, to := m.cursor, min(m.cursor+m.step, len(m.hits))
	partners, members := slices.Grow(m.partners[:0], to-from)[:to-from], m.table.members
	for i, bucket := range m.buckets[from:to] {
		partners[i] = members[bucket-1]
	}
	m.cursor, m.rows, m.partners = to, m.hits[from:to], partners
}

// collect lists the next pairs of a row and a member of its bucket.
func (m *matcher) collect(matched vector.Mask) {
	// Most buckets are small, and their size can't be predicted. So a few members are copied in any case.
	const few = 4
	rows, partners := slices.Grow(m.rows[:0], m.step+few)[:m.step+few], slices.Grow(m.partners[:0], m.step+few)[:m.step+few]
	members, open, at, n := m.table.members, m.open, m.cursor, 0
	for ; at < len(open) && n < m.step; at++ {
		c := &open[at]
		if m.firstOnly && matched.Has(int(c.row)) {
			c.from = c.to
			continue
		}
		count := int(min(c.to-c.from, m.burst, uint32(m.step-n)))
		if rest := members[c.from:]; count <= few && len(rest) >= few {
			*(*[few]int32)(rows[n:]), *(*[few]int32)(partners[n:]) = [few]int32{c.row, c.row, c.row, c.row}, [few]int32(rest)
		} else {
			kernel.Fill(rows[n:n+count], c.row)
			copy(partners[n:], rest[:count])
		}
		if n, c.from = n+count, c.from+uint32(count); c.from < c.to && !m.firstOnly {
			break
		}
	}
	m.cursor, m.rows, m.partners = at, rows[:n], partners[:n]
}

// compareKeys drops the few pairs whose keys have only their hash in common.
func (m *matcher) compareKeys() {
	different := m.comparer.Different(m.keys, m.table.keys, hashindex.Pairs{Rows: m.rows, Stored: m.partners, Rising: m.table.starts == nil})
	if kernel.Any(different) {
		same := vector.NewMask(len(m.rows))
		same.SetRange(0, len(m.rows))
		kernel.AndNot(same, different)
		m.keep(same)
	}
}

// keep drops the pairs that a mask lacks.
func (m *matcher) keep(pairs vector.Mask) {
	n := 0
	for i := range pairs.All() {
		m.rows[n], m.partners[n], n = m.rows[i], m.partners[i], n+1
	}
	m.rows, m.partners = m.rows[:n], m.partners[:n]
}

// testResidual drops the pairs for which the residual condition is not true.
func (m *matcher) testResidual() error {
	for i, source := range m.sources {
		if source.built {
			m.pairs.Columns[i].Pick(&m.table.rows.Columns[source.position], m.partners)
		} else {
			m.pairs.Columns[i].Reset()
			m.pairs.Columns[i].AppendRows(&m.batch.Columns[source.position], m.rows)
		}
	}
	m.pairs.Len = len(m.rows)
	m.frame.Load(&m.pairs)
	err := m.frame.Filter(m.residual)
	m.keep(m.frame.Rows)
	return err
}
