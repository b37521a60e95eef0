//go:build gms_pure_go

package sqltable

import (
	"bytes"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Path is an access path: the key, or an index.
type Path struct {
	sql.IndexDef
	Parts []Part
	// Entries is zero for the key.
	Entries schema.TableID
}

// Part is a column of a path.
type Part struct {
	Column *Column
	stored index.Part
	shadow *shadow
}

// agreement is the Agreement of the values stored in the path. For a prefix it holds only loosely, since different strings may have equal
// entries.
func (p Part) agreement() Agreement {
	if p.shadow != nil {
		return OnOrder
	}
	return p.Column.Agreement()
}

func (p Part) loose() bool { return p.shadow != nil && p.shadow.prefix > 0 }

func (p Part) append(prefix []byte, v value.Value) []byte {
	if p.shadow != nil {
		return p.stored.Append(slices.Clip(prefix), value.Type{Kind: value.Bytes}, p.shadow.valueOf(v))
	}
	return p.stored.Append(slices.Clip(prefix), p.Column.Stored, v)
}

// Ordered reports whether the path has the rows in MySQL's order, in which NULL comes first and not last.
func (p *Path) Ordered() bool {
	return !slices.ContainsFunc(p.Parts, func(part Part) bool { return part.stored.Nullable || part.loose() || part.agreement() != OnOrder })
}

// Prefix returns the encoded first parts of the entry of a stored row.
func (p *Path) Prefix(parts int, at func(place int) value.Value) (prefix []byte) {
	for _, part := range p.Parts[:parts] {
		prefix = part.append(prefix, at(part.Column.Place))
	}
	return prefix
}

// Seek is the keys of a path that a lookup may match.
type Seek struct {
	Keys key.Ranges
	// Loose says that they may have other rows too.
	Loose bool
	// Pinned, unless it is zero, says that Keys is one range: all the entries whose first Pinned parts have given values.
	Pinned int
}

// Seek returns the keys for some ranges of values.
func (p *Path) Seek(ctx *sql.Context, ranges sql.MySQLRangeCollection) (s Seek) {
	var all []key.Range
	for _, r := range ranges {
		all = append(all, p.seekOne(ctx, r, &s)...)
	}
	if s.Keys = key.Union(all); len(ranges) != 1 || len(s.Keys) != 1 {
		s.Pinned = 0
	}
	return s
}

func isBounded(c sql.MySQLRangeColumnExpr) bool {
	return c.LowerBound != sql.BelowNull{} || c.UpperBound != sql.AboveAll{}
}

// Unbounded reports whether some ranges hold every row.
func Unbounded(ranges sql.MySQLRangeCollection) bool {
	return len(ranges) == 1 && !slices.ContainsFunc(ranges[0], isBounded)
}

func (p *Path) seekOne(ctx *sql.Context, r sql.MySQLRange, s *Seek) []key.Range {
	var prefix []byte
	for i, c := range r[:min(len(r), len(p.Parts))] {
		if !slices.ContainsFunc(r[i:], isBounded) {
			break
		}
		if low, ok := c.LowerBound.(sql.Below); ok && low.Key == nil {
			// Nothing equals NULL.
			return nil
		}
		part := p.Parts[i]
		withNull := c.LowerBound == sql.BelowNull{} && c.UpperBound != sql.BelowNull{} && part.stored.Nullable
		withValues := c.LowerBound != sql.AboveAll{} && c.UpperBound != sql.AboveNull{} && c.UpperBound != sql.BelowNull{}
		low, high := part.bound(ctx, prefix, c.LowerBound), part.bound(ctx, prefix, c.UpperBound)
		s.Loose = s.Loose || low.loose || high.loose
		switch {
		case !withValues && !withNull:
			return nil
		case !withValues:
			prefix = part.append(prefix, value.Value{})
		case low.key != nil && bytes.Equal(low.key, high.key) && !low.above && high.above:
			prefix = low.key
		default:
			s.Loose, s.Pinned = s.Loose || slices.ContainsFunc(r[i+1:], isBounded), 0
			keys := part.between(prefix, low, high, s)
			if withNull {
				keys = append(keys, key.StartingWith(part.append(prefix, value.Value{})))
			}
			return keys
		}
		s.Pinned = i + 1
	}
	return []key.Range{key.StartingWith(prefix)}
}

// bound is a place before or after the entries that start with a key. Without a key it is open.
type bound struct {
	key          []byte
	above, loose bool
}

func (p Part) bound(ctx *sql.Context, prefix []byte, cut sql.MySQLRangeCut) (b bound) {
	var x any
	switch cut := cut.(type) {
	case sql.Below:
		x = cut.Key
	case sql.Above:
		x, b.above = cut.Key, true
	default:
		return b
	}
	v, err := p.Column.Encode(ctx, x)
	if err != nil || v.IsNull() || p.agreement() == Disagrees || !p.Column.keeps(ctx, x, v) {
		return bound{loose: true}
	}
	b.key, b.loose = p.append(prefix, v), p.loose()
	return b
}

// keeps reports whether a value was not rounded when it was encoded.
func (c *Column) keeps(ctx *sql.Context, x any, v value.Value) bool {
	if _, text := x.(string); text && types.IsTextOnly(c.Type) {
		return true
	}
	back, err := c.Decode(ctx, v)
	if err != nil {
		return false
	}
	order, err := c.Type.Promote().Compare(ctx, x, back)
	return err == nil && order == 0
}

func (p Part) between(prefix []byte, low, high bound, s *Seek) []key.Range {
	keys := key.StartingWith(p.stored.Present(slices.Clip(prefix)))
	if p.agreement() != OnOrder {
		s.Loose = s.Loose || low.key != nil || high.key != nil
		return []key.Range{keys}
	}
	if low.key != nil {
		if keys.From = low.key; low.above && !low.loose {
			if keys.From = key.PrefixEnd(low.key); keys.From == nil {
				return nil
			}
		}
	}
	if high.key != nil {
		if keys.To = high.key; high.above || high.loose {
			keys.To = key.PrefixEnd(high.key)
		}
	}
	return []key.Range{keys}
}

// Matches reports whether a stored row lies in one of some ranges, as MySQL compares.
func (p *Path) Matches(ctx *sql.Context, ranges sql.MySQLRangeCollection, at func(place int) value.Value) (bool, error) {
	for _, r := range ranges {
		within := true
		for i := 0; i < min(len(r), len(p.Parts)) && within; i++ {
			x, err := p.Parts[i].Column.Decode(ctx, at(p.Parts[i].Column.Place))
			if err == nil {
				within, err = contains(ctx, r[i], x)
			}
			if err != nil {
				return false, err
			}
		}
		if within {
			return true, nil
		}
	}
	return false, nil
}

func contains(ctx *sql.Context, c sql.MySQLRangeColumnExpr, x any) (bool, error) {
	if x == nil {
		return c.LowerBound == sql.BelowNull{} && c.UpperBound != sql.BelowNull{}, nil
	}
	low, err := c.LowerBound.Compare(ctx, sql.Below{Key: x, Typ: c.Typ}, c.Typ)
	if err != nil || low > 0 {
		return false, err
	}
	high, err := c.UpperBound.Compare(ctx, sql.Above{Key: x, Typ: c.Typ}, c.Typ)
	return high >= 0, err
}
