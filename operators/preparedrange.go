package operators

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// ranges returns the keys to read, as ordering.ranges does.
func (r *preparedRun) ranges(prefix []byte, args []value.Value) ([2]key.Range, error) {
	if len(r.others) > 0 {
		prefix = r.parts[len(r.equal)].Present(prefix)
	} else if r.ordering != nil {
		return r.ordering.ranges(prefix), nil
	}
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
	if r.filter != nil && r.count != plan.NoLimit {
		return r.seekRanges(ranges)
	}
	inOrder := r.ordering != nil || r.from == nil
	// Unless the batches can serve as the rows, only the keys are kept.
	asRows := !r.looksUp && (inOrder || !r.keyOrder && r.count == plan.NoLimit)
	found, keys, size := make([]*vector.Batch, 0, 2), r.keysSpace[:0], 0
	err = r.scanRanges(ranges, inOrder, !asRows, func(b *vector.Batch, rows int) error {
		if !asRows {
			keys = r.from.AppendRowKeys(keys, b, rows)
		} else if found = append(found, b); len(found) > 1 {
			// Each batch may hold on to a leaf.
			if size += b.Size(); size > directBytes {
				return errTooMany
			}
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case asRows && r.filter != nil:
		return r.readAll(found)
	case asRows:
		r.rows, r.covered = append(r.rows, found...), r.from != nil
		return nil
	}
	if !inOrder {
		if slices.SortFunc(keys, bytes.Compare); r.Reverse {
			slices.Reverse(keys)
		}
		keys = keys[:min(int64(len(keys)), r.count)]
	}
	return r.readRows(keys)
}

// scanRanges visits the batches of some ranges, with their numbers of rows. With inOrder, it stops at the count that is wanted.
func (r *preparedRun) scanRanges(ranges [2]key.Range, inOrder, transient bool, visit func(b *vector.Batch, rows int) error) error {
	scan, most, read := backend.Scan{Reverse: r.Reverse, Transient: transient}, int64(fewRows+1), 0
	if inOrder {
		most = min(most, r.count)
	}
	if r.ordering != nil {
		scan.Reverse = r.ordering.reverse
	}
	for _, keys := range ranges {
		if scan.Range, scan.Limit = keys, int(most)-read; keys.Empty() || scan.Limit == 0 {
			continue
		}
		err := r.scan(scan, func(b *vector.Batch) error {
			rows := b.Rows()
			if read += rows; read > fewRows {
				return errTooMany
			}
			return visit(b, rows)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// seekRanges reads the first rows in order, where the filter makes it unknown how many that takes.
func (r *preparedRun) seekRanges(ranges [2]key.Range) error {
	o := *r.ordering
	s := seek{directRead: &r.directRead, ordering: &o, left: r.count}
	s.budget = s.cost(fewRows)
	for _, keys := range ranges {
		if keys.Empty() || s.done {
			continue
		}
		o.keys = key.Ranges{keys}
		if err := s.readRange(keys); err != nil {
			return err
		}
	}
	return nil
}
