package kivi

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Range selects rows by key, or by their entries in an index. The zero value is the whole table.
//
// From, To, Prefix and After each have values for some leading columns of the key or the entry, and nil means no restriction. A row must
// pass all four. An entry is the index's columns and then the key's, and a NULL in it sorts last. Key columns that the index has too are
// left out of it, unless the whole key is given.
type Range struct {
	// From is inclusive and To is exclusive.
	From, To []any
	// Index, unless it is empty, names an index. The bounds and the order then refer to its entries.
	Index string
	// Reverse gives the same rows from the last to the first.
	Reverse bool
	// Limit, unless it is zero, bounds the number of rows.
	Limit int
	// Prefix keeps only the rows that start with these values.
	Prefix []any
	// After resumes a scan, in its direction, after the rows that start with these values. For the next page, give it the whole key or
	// entry of the last row. That row need not exist any more.
	After []any
	// SkipLocked claims each row that the scan returns, as [Txn.GetForUpdate] does, and passes over the rows that others have claimed,
	// locked, or changed since the snapshot. Those do not count towards Limit. The rows are all claimed before Scan returns.
	// The range itself is neither locked nor checked at commit, at any isolation level.
	SkipLocked bool
}

// bound is some leading values of a key or an entry, encoded.
type bound struct {
	values []byte
	// stored is the part of values that decides where an entry is stored. In a unique index that leaves out the key, unless a value is NULL.
	stored []byte
}

// encode returns the scan of a range of a table.
func (r Range) encode(t *row.Format) (scan backend.Scan, err error) {
	if r.Limit < 0 {
		return scan, fmt.Errorf("table %q: the limit %d is negative", t.Name, r.Limit)
	}
	scan = backend.Scan{Reverse: r.Reverse, Limit: r.Limit, SkipLocked: r.SkipLocked}
	var by *schema.Index
	if r.Index != "" {
		i, err := t.NeedIndex(r.Index)
		if err != nil {
			return scan, err
		}
		scan.Index, by = t.Indexes[i].Table, &t.Indexes[i]
	}
	var exact key.Range
	for _, side := range [...]struct {
		values []any
		keeps  func(bound []byte, reverse bool) key.Range
	}{{r.From, keysFrom}, {r.To, keysBelow}, {r.Prefix, keysWithin}, {r.After, keysAfter}} {
		if len(side.values) == 0 {
			continue
		}
		b, err := encodeBound(t, by, side.values)
		if err != nil {
			return scan, err
		}
		kept := side.keeps(b.values, r.Reverse)
		exact, scan.Range = exact.Intersect(kept), scan.Range.Intersect(b.widen(kept))
	}
	if !exact.Equal(scan.Range) {
		scan.Entries = new(exact)
	}
	return scan, nil
}

func keysFrom(bound []byte, _ bool) key.Range   { return key.Range{From: bound} }
func keysBelow(bound []byte, _ bool) key.Range  { return key.Range{To: bound} }
func keysWithin(bound []byte, _ bool) key.Range { return key.StartingWith(bound) }

func keysAfter(bound []byte, reverse bool) key.Range {
	switch end := key.PrefixEnd(bound); {
	case reverse:
		return key.Range{To: bound}
	case end == nil:
		return key.Range{From: bound, To: bound}
	default:
		return key.Range{From: end}
	}
}

// widen returns the stored keys of the entries that may lie in a range which ends at b.
func (b bound) widen(r key.Range) key.Range {
	if len(b.stored) == len(b.values) {
		return r
	}
	if r.From != nil {
		r.From = b.stored
	}
	if r.To != nil {
		r.To = key.PrefixEnd(b.stored)
	}
	return r
}

// encodeBound encodes some leading values of an entry of x, or of the key if x is nil.
func encodeBound(t *row.Format, x *schema.Index, values []any) (b bound, err error) {
	if x == nil {
		b.values, err = appendKeyPrefix(nil, t, values)
		return bound{b.values, b.values}, err
	}
	own := min(len(values), len(x.Columns))
	var hasNull bool
	if b.values, hasNull, err = encodeIndexed(t, x, values[:own]); err != nil {
		return b, err
	}
	indexed := len(b.values)
	if b.values, err = appendRestOfKey(b.values, t, x, values[:own], values[own:]); x.Unique && !hasNull && err == nil {
		return bound{b.values, b.values[:indexed]}, nil
	}
	return bound{b.values, b.values}, err
}

// encodeIndexed encodes some leading columns of an index.
func encodeIndexed(t *row.Format, x *schema.Index, values []any) (encoded []byte, hasNull bool, _ error) {
	for i, part := range index.PartsOf(t.Table, *x)[:len(values)] {
		v, err := value.From(t.Columns[part.Position].Type, values[i])
		if err == nil && v.IsNull() && !part.Nullable {
			err = errNull
		}
		if err != nil {
			return nil, false, columnError(t, part.Position, err)
		}
		encoded, hasNull = part.Append(encoded, t.Columns[part.Position].Type, v), hasNull || v.IsNull()
	}
	return encoded, hasNull, nil
}

// appendRestOfKey encodes the values of an entry that follow the indexed ones.
func appendRestOfKey(dst []byte, t *row.Format, x *schema.Index, indexed, values []any) (_ []byte, err error) {
	given, whole := len(indexed)+len(values), len(values) == len(t.Key)
	for i := 0; i < len(t.Key) && len(values) > 0; i++ {
		repeated := slices.Index(x.Columns, t.Columns[t.Key[i]].ID)
		switch {
		case repeated < 0:
			dst, err = appendKeyValue(dst, t, i, values[0])
		case whole:
			err = checkRepeated(t, i, indexed[repeated], values[0])
		default:
			continue
		}
		if values = values[1:]; err != nil {
			return nil, err
		}
	}
	if len(values) > 0 {
		return nil, fmt.Errorf("table %q: index %q has %d columns and the key has %d, and %d values were given",
			t.Name, x.Name, len(x.Columns), len(t.Key), given)
	}
	return dst, nil
}

// checkRepeated returns an error unless an entry has the same value for a key column in both of its places.
func checkRepeated(t *row.Format, column int, inIndex, inKey any) error {
	first, _ := appendKeyValue(nil, t, column, inIndex)
	second, err := appendKeyValue(nil, t, column, inKey)
	if err == nil && !bytes.Equal(first, second) {
		return columnError(t, t.Key[column], errors.New("it is in both the index and the key, and was given two different values"))
	}
	return err
}
