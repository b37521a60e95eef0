package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// staleAfter is the number of probing batches after which the rows that have been gathered are returned, however few they are.
const staleAfter = 64

// joinOutput makes the batches that one worker of a join returns. Each is valid until the next call.
type joinOutput struct {
	join    *hashJoin
	table   *hashTable
	sources []columnSource
	// gathered has the probing rows of the pairs of several batches, so that later operators get long vectors. returned says that it is in use.
	gathered         vector.Batch
	gatheredPartners []int32
	returned         bool
	waited           int
	// view is a probing batch or gathered, with the vectors of own for the other columns.
	view     vector.Batch
	own      []vector.Vector
	live     vector.Mask
	partners []int32
}

func newJoinOutput(j *hashJoin, table *hashTable, in layout) joinOutput {
	columns := numbered(j.plan.Types(j.results))
	return joinOutput{
		join: j, table: table, sources: j.sourcesOf(j.results, in), gathered: *vector.NewBatch(columns),
		view: *vector.NewBatch(columns), own: vector.NewBatch(columns).Columns,
	}
}

// longest returns the bytes of the longest strings of all the columns of a probing batch.
func (o *joinOutput) longest(b *vector.Batch) (bytes int) {
	// Searching the offsets is not worth it where even all the text would be little.
	const little = 256
	for i := range b.Columns {
		if v := &b.Columns[i]; v.Type.Kind.Variable() && o.reads(i) {
			if len(v.Data) <= little {
				bytes += len(v.Data)
			} else {
				bytes += longestEntry(v)
			}
		}
	}
	return bytes
}

func (o *joinOutput) reads(position int) bool {
	return o.join.residual != nil || slices.Contains(o.sources, columnSource{position: position})
}

// add gathers some pairs, and returns a batch once it has enough.
func (o *joinOutput) add(b *vector.Batch, rows, partners []int32) *vector.Batch {
	o.reclaim()
	for i, source := range o.sources {
		if !source.built {
			o.gathered.Columns[i].AppendRows(&b.Columns[source.position], rows)
		}
	}
	o.gathered.Len, o.gatheredPartners = o.gathered.Len+len(rows), append(o.gatheredPartners, partners...)
	if o.gathered.Len >= batchRows || o.gathered.Size()+o.gathered.Len*o.table.longest >= 4*batchBytes {
		return o.flush()
	}
	return nil
}

func (o *joinOutput) reclaim() {
	if o.returned {
		o.gathered.Reset()
		o.returned, o.waited, o.gatheredPartners = false, 0, o.gatheredPartners[:0]
	}
}

// flush returns the pairs that have been gathered, or nil.
func (o *joinOutput) flush() *vector.Batch {
	if o.reclaim(); o.gathered.Len == 0 {
		return nil
	}
	o.returned = true
	o.pickBuilt(o.gatheredPartners)
	return o.viewOf(&o.gathered, nil)
}

// flushIfStale is called for each probing batch that has been finished, so that a LIMIT need not wait long for a few rows.
func (o *joinOutput) flushIfStale() *vector.Batch {
	if o.waited++; o.waited < staleAfter {
		return nil
	}
	return o.flush()
}

// inPlace returns all the pairs of a probing batch without copying its columns, if most of its rows have one and none has more.
// Otherwise it returns nil.
func (o *joinOutput) inPlace(b *vector.Batch, rows, partners []int32) *vector.Batch {
	count, padded := len(rows), o.join.padsProbe()
	if padded {
		count = b.Rows()
	}
	if 2*count < b.Len || len(rows) > b.Len || b.Len > o.table.rowsAtOnce(0) {
		return nil
	}
	for i := 1; i < len(rows); i++ {
		if rows[i] == rows[i-1] {
			return nil
		}
	}
	o.partners, o.live = slices.Grow(o.partners[:0], b.Len)[:b.Len], o.live.Renew(b.Len)
	kernel.Fill(o.partners, int32(o.table.rows.Len-1))
	for i, row := range rows {
		o.partners[row] = partners[i]
		o.live.Set(int(row))
	}
	if o.pickBuilt(o.partners); padded {
		return o.viewOf(b, b.Live)
	}
	return o.viewOf(b, o.live)
}

// pickBuilt sets own to the columns of some rows of the hash table.
func (o *joinOutput) pickBuilt(partners []int32) {
	for i, source := range o.sources {
		if source.built {
			o.own[i].Pick(&o.table.rows.Columns[source.position], partners)
		}
	}
}

// existence returns the rows of a semi, an anti or a mark join for a probing batch, given its rows that have a match.
func (o *joinOutput) existence(b *vector.Batch, matched vector.Mask) *vector.Batch {
	switch o.join.Kind {
	case plan.Semi:
		return o.viewOf(b, matched)
	case plan.Anti:
		o.live = o.live.Renew(b.Len)
		o.live.SetRange(0, b.Len)
		copy(o.live, b.Live)
		kernel.AndNot(o.live, matched)
		return o.viewOf(b, o.live)
	}
	if i, wanted := slices.BinarySearch(o.join.results, o.join.Mark); wanted {
		o.sources[i].built = true
		o.own[i].Reset()
		for row, marks := 0, o.own[i].Extend(b.Len); row < len(marks); row++ {
			marks[row] = int64(kernel.Bit(matched.Has(row)))
		}
	}
	return o.viewOf(b, b.Live)
}

func (o *joinOutput) viewOf(b *vector.Batch, live vector.Mask) *vector.Batch {
	for i, source := range o.sources {
		switch {
		case source.built:
			o.view.Columns[i] = o.own[i]
		case b == &o.gathered:
			o.view.Columns[i] = b.Columns[i]
		default:
			o.view.Columns[i] = b.Columns[source.position]
		}
	}
	o.view.Len, o.view.Live = b.Len, live
	return &o.view
}
