package operators

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

const (
	// A sample has about sampleRows rows, from at most sampleLeaves leaves of each node. A table of many columns gets fewer rows.
	sampleRows, sampleLeaves = 2048, 128
	sampleCells              = 1 << 16
	// sampleShares is the number of tasks among which the leaves are divided.
	sampleShares = 4
	// sampleTextBytes is the length to which a sample cuts its strings.
	sampleTextBytes = 128
)

// sampler is the sink that returns some rows from all over a table, with all their columns.
type sampler struct {
	types []value.Type
	// tableRows is about how many rows the whole table has.
	tableRows int64
}

func (s *sampler) blocks() bool                       { return false }
func (s *sampler) nodes() []*plan.Node                { return nil }
func (s *sampler) partialTypes() []value.Type         { return s.types }
func (s *sampler) merge(_ job, in *partials) batches  { return concat(in.next) }
func (s *sampler) finish(_ job, rows batches) batches { return rows }

// partial passes over all morsels without reading them, and keeps evenly spaced ones. From those it draws pairs of neighbouring rows.
func (s *sampler) partial(j job, r *running, _ bool) batches {
	var kept []vector.Morsel
	var spent vector.Morsel
	stride := 1
	for seen := 0; ; seen++ {
		taken, err := r.scan.fill([]vector.Morsel{spent})
		if err != nil {
			return failure(err)
		} else if len(taken) == 0 {
			break
		}
		if spent = taken[0]; seen%stride == 0 {
			kept, spent = append(kept, spent), nil
		}
		if len(kept) == sampleLeaves {
			for i := range len(kept) / 2 {
				kept[i] = kept[2*i]
			}
			kept, stride = kept[:len(kept)/2], 2*stride
		}
	}
	wanted := max(min(sampleRows, sampleCells/len(s.types)), 1)
	gap, parts := max(float64(s.tableRows)/float64(stride*wanted), 1), max(sampleLeaves/max(len(kept), 1), 1)
	shares := make([]*vector.Batch, min(len(kept), sampleShares))
	err := j.inParallel(int(min(s.tableRows, parallelRows)), len(shares), func(i int) error {
		// The seeds are fixed, so that the same table gives the same plans.
		d := drawing{vector.NewBatch(numbered(s.types)), rand.New(rand.NewPCG(1, uint64(i))), gap, 2 * wanted, nil}
		shares[i] = d.out
		for _, m := range kept[i*len(kept)/len(shares) : (i+1)*len(kept)/len(shares)] {
			if err := cmp.Or(wait.Yield(j.ctx), readParts(m, r.scan.columns, parts, d.random.Float64(), d.draw)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return failure(err)
	}
	return limit(replay(shares), 0, 2*int64(wanted))
}

// drawing takes one pair of rows in gap, up to most rows.
type drawing struct {
	out    *vector.Batch
	random *rand.Rand
	gap    float64
	most   int
	rows   []int32
}

// draw takes from a batch that has a share of the rows of its morsel.
func (d *drawing) draw(b *vector.Batch, share float64) {
	d.rows = b.LiveRows(d.rows)
	rows := d.rows
	if d.gap > 1 && len(rows) > 2 {
		// Pairs that all start at even rows would never see a change between runs of an even length.
		rows = rows[d.random.IntN(2):]
	}
	for pair := range slices.Chunk(rows, 2) {
		if (len(pair) == 2 || d.gap == 1) && d.random.Float64()*d.gap*share < 1 && d.out.Len < d.most {
			appendSampled(d.out, b, pair)
		}
	}
}

// partReader is a morsel that can read a few runs of its rows for much less than all of them.
type partReader interface {
	ReadParts(columns []int, parts int, offset float64, visit func(b *vector.Batch, share float64)) (done bool, _ error)
}

// readParts visits some rows of a morsel, with their share of its rows.
func readParts(m vector.Morsel, columns []int, parts int, offset float64, visit func(b *vector.Batch, share float64)) error {
	if large, ok := m.(partReader); ok {
		if done, err := large.ReadParts(columns, parts, offset, visit); done {
			return err
		}
	}
	b, err := m.ReadOrdered(columns)
	if b != nil {
		visit(b, 1)
	}
	return err
}

func appendSampled(out, b *vector.Batch, rows []int32) {
	for c := range out.Columns {
		for _, row := range rows {
			v := b.Columns[c].Value(int(row))
			if len(v.Data) > sampleTextBytes {
				v.Data = bytes.ToValidUTF8(v.Data[:sampleTextBytes], nil)
			}
			out.Columns[c].Append(v)
		}
	}
	out.Len += len(rows)
}
