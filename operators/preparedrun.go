package operators

import (
	"bytes"
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// preparedRun is one run of a preparedRead. Its arrays are the first memory of its slices.
type preparedRun struct {
	*preparedRead
	directRead
	// covered says that the rows are still entries, and isResult that they need no operator.
	covered, isResult bool

	keySpace  [128]byte
	keysSpace [32][]byte
	rowsSpace [2]*vector.Batch
}

// start reads the rows for some arguments. It returns errTooMany if they need another path.
func (r *preparedRun) start(ctx context.Context, p *preparedRead, table Table, args []value.Value) error {
	if table.Distributed() || p.read.from != nil && !slices.Contains(table.Indexes(), p.read.from) {
		return errTooMany
	}
	r.preparedRead, r.directRead = p, p.read
	r.ctx, r.table, r.rows = ctx, table, r.rowsSpace[:0]
	prefix := r.keySpace[:0]
	for i := range p.equal {
		v, ok := p.equal[i].ValueFor(args)
		if !ok {
			return errTooMany
		}
		prefix = p.parts[i].Append(prefix, v.Type, v)
	}
	var err error
	if p.point {
		err = r.readPoint(prefix, args)
	} else {
		err = r.readRanges(prefix, args)
	}
	r.isResult = p.picks != nil && (len(r.rows) > 0 || !p.needsRow) && !slices.ContainsFunc(r.rows, isWide)
	return err
}

func (r *preparedRun) readPoint(k []byte, args []value.Value) (err error) {
	if r.from != nil {
		if k, err = r.table.KeyBy(r.from, k); k == nil {
			return err
		}
	}
	b, err := r.lookUp(append(r.keysSpace[:0], k))
	if err != nil || b.Len == 0 {
		return err
	}
	for i := range r.others {
		c := &r.others[i]
		v, ok := c.ValueFor(args)
		if !ok {
			return errTooMany
		}
		if id, _ := c.Column.Column(); !c.Holds(b.Columns[r.layout.position(id)].Value(b.NextLive(0)), v) {
			return nil
		}
	}
	return r.keep(b)
}

// ranges returns the keys to read, as ordering.ranges does.
func (r *preparedRun) ranges(prefix []byte, args []value.Value) ([2]key.Range, error) {
	part := r.parts[len(r.equal)]
	if len(r.others) == 0 {
		if r.ordering == nil {
			return [2]key.Range{key.StartingWith(prefix), noKeys}, nil
		}
		return r.ordering.ranges(prefix), nil
	}
	prefix = part.Present(prefix)
	keys := key.StartingWith(prefix)
	for i := range r.others {
		c := &r.others[i]
		v, ok := c.ValueFor(args)
		if !ok {
			return [2]key.Range{}, errTooMany
		}
		at := key.Append(prefix, v)
		prefix = slices.Clip(prefix)
		switch {
		case !c.Below && c.Equal:
			keys = keys.Intersect(key.Range{From: at})
		case !c.Below:
			// No key may lie beyond those with the greatest value.
			if at = key.PrefixEnd(at); at == nil {
				return [2]key.Range{noKeys, noKeys}, nil
			}
			keys = keys.Intersect(key.Range{From: at})
		case c.Equal:
			keys = keys.Intersect(key.Range{To: key.PrefixEnd(at)})
		default:
			keys = keys.Intersect(key.Range{To: at})
		}
	}
	return [2]key.Range{keys, noKeys}, nil
}

func (r *preparedRun) readRanges(prefix []byte, args []value.Value) error {
	ranges, err := r.ranges(prefix, args)
	if err != nil {
		return err
	}
	scan, left := backend.Scan{Reverse: r.Reverse}, int64(fewRows+1)
	inOrder := r.ordering != nil || r.from == nil
	if inOrder {
		left = min(left, r.count)
	}
	if r.ordering != nil {
		scan.Reverse = r.ordering.reverse
	}
	var space [2]*vector.Batch
	found, rows, size := space[:0], 0, 0
	for _, keys := range ranges {
		if scan.Range, scan.Limit = keys, int(left)-rows; keys.Empty() || scan.Limit == 0 {
			continue
		}
		err := r.scan(scan, func(b *vector.Batch) error {
			// Each batch may hold on to a leaf.
			if found, rows, size = append(found, b), rows+b.Rows(), size+b.Size(); rows > fewRows || len(found) > 1 && size > directBytes {
				return errTooMany
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	if !r.looksUp && (inOrder || !r.keyOrder || rows <= 1) {
		r.rows, r.covered = append(r.rows, found...), r.from != nil
		return nil
	}
	keys := r.keysSpace[:0]
	for _, b := range found {
		keys = r.from.AppendRowKeys(keys, b)
	}
	if !inOrder {
		if slices.SortFunc(keys, bytes.Compare); r.Reverse {
			slices.Reverse(keys)
		}
		keys = keys[:min(int64(len(keys)), r.count)]
	}
	b, err := r.lookUp(keys)
	if err != nil {
		return err
	}
	return r.keep(b)
}

// input returns the rows for the operators above the scan.
func (r *preparedRun) input() batches {
	for i := 0; i < len(r.rows) && r.covered; i++ {
		r.rows[i] = r.from.RowsOf(r.rows[i])
	}
	return replay(r.rows)
}

// result returns the rows as the result of the query, if isResult is set. It does not refer to r.
func (r *preparedRun) result() vector.Stream {
	out := new(struct {
		vector.Batches
		list  [2]*vector.Batch
		first vector.Batch
	})
	out.Batches = out.list[:0]
	for i, b := range r.rows {
		picked := &out.first
		if i > 0 {
			picked = new(vector.Batch)
		}
		if picked.Len, picked.Live = b.Len, b.Live; r.covered {
			picked.Columns = r.from.ColumnsOf(b, r.picks)
		} else {
			picked.Columns = pickVectors(b.Columns, r.picks)
		}
		out.Batches = append(out.Batches, picked)
	}
	return &out.Batches
}

// pickVectors returns the vectors at some positions, without a copy if those are consecutive.
func pickVectors(vectors []vector.Vector, positions []int) []vector.Vector {
	for i, position := range positions {
		if position == positions[0]+i {
			continue
		}
		picked := make([]vector.Vector, len(positions))
		for i, position := range positions {
			picked[i] = vectors[position]
		}
		return picked
	}
	return slices.Clip(vectors[positions[0]:][:len(positions)])
}
