package row

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Gatherer makes a batch of the rows that point reads have found. The batch has a vector for each column of the format.
type Gatherer struct {
	Format *Format
	// Columns has the positions that are filled, and Most bounds the number of rows.
	Columns []int
	Most    int
	// Bytes counts the strings that have been copied.
	Bytes int
	rows  *vector.Batch
	// Rows in leaves are copied some at a time, so that their cache misses overlap.
	waiting [24]Ref
	count   int
}

// Add adds a row, which must exist.
func (g *Gatherer) Add(r Ref) {
	if g.Most == 1 && r.Batch != nil {
		r.PrefetchStrings()
		g.rows = onlyRow(r.Batch, r.At, len(g.Format.Columns))
		return
	}
	// A leaf with few rows may have large ones, and should not be held on to.
	const fewRows = 16
	if g.waiting[g.count], g.count = r, g.count+1; g.count == len(g.waiting) || r.Batch == nil || r.Batch.Len < fewRows {
		g.copyWaiting()
	}
}

func (g *Gatherer) copyWaiting() {
	for _, r := range g.waiting[:g.count] {
		r.PrefetchStrings()
	}
	if g.rows == nil {
		g.reserve(g.waiting[0])
	}
	for _, c := range g.Columns {
		to := &g.rows.Columns[c]
		for i := range g.count {
			r := &g.waiting[i]
			switch plain := r.Batch != nil && to.Nulls == nil && r.Batch.Columns[c].Nulls == nil; {
			case plain && to.Type.Kind.Integral():
				to.Ints, to.Len = append(to.Ints, r.Batch.Columns[c].Int(r.At)), to.Len+1
			case plain && to.Type.Kind.Variable():
				text := r.Batch.Columns[c].Bytes(r.At)
				to.AppendBytes(text)
				g.Bytes += len(text)
			default:
				v := r.Value(g.Format, c)
				to.Append(v)
				g.Bytes += len(v.Data)
			}
		}
	}
	g.rows.Len, g.count = g.rows.Len+g.count, 0
}

// onlyRow returns a batch that shares the first columns of b, and in which one row is live.
func onlyRow(b *vector.Batch, at, columns int) *vector.Batch {
	only := &struct {
		vector.Batch
		mask [8]uint64
	}{Batch: vector.Batch{Len: b.Len, Columns: b.Columns[:columns:columns]}}
	if words := vector.MaskWords(b.Len); words <= len(only.mask) {
		only.Live = only.mask[:words]
	} else {
		only.Live = vector.NewMask(b.Len)
	}
	only.Live.Set(at)
	return &only.Batch
}

// reserve cuts the memory of all vectors from a few allocations. It expects the other rows to be a little longer than the first.
func (g *Gatherer) reserve(first Ref) {
	const mostGuessedBytes = 4 << 10
	room := func(v value.Value) int { return len(v.Data) + min((g.Most-1)*(len(v.Data)+2), mostGuessedBytes) }
	g.rows = vector.NewBatch(g.Format.Columns)
	var intColumns, textColumns, textBytes int
	for _, c := range g.Columns {
		if kind := g.Format.Columns[c].Type.Kind; kind.Variable() {
			textColumns, textBytes = textColumns+1, textBytes+room(first.Value(g.Format, c))
		} else if kind != value.Float64 {
			intColumns++
		}
	}
	ints, offsets, data := make([]int64, intColumns*g.Most), make([]uint32, textColumns*(g.Most+1)), make([]byte, textBytes)
	for _, c := range g.Columns {
		switch v := &g.rows.Columns[c]; {
		case v.Type.Kind.Variable():
			size := room(first.Value(g.Format, c))
			v.Offsets, v.Data, offsets, data = offsets[:0:g.Most+1], data[:0:size], offsets[g.Most+1:], data[size:]
		case v.Type.Kind == value.Float64:
			v.ReserveExactly(g.Most)
		default:
			v.Ints, ints = ints[:0:g.Most], ints[g.Most:]
		}
	}
}

// Batch returns the rows. If there are none, it may lack its columns.
func (g *Gatherer) Batch() *vector.Batch {
	if g.count > 0 {
		g.copyWaiting()
	}
	if g.rows == nil {
		return new(vector.Batch)
	}
	return g.rows
}
