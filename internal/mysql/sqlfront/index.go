//go:build gms_pure_go

package sqlfront

import (
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// pathIndex is a sqltable.Path for the planner.
type pathIndex struct {
	path            *sqltable.Path
	database, table string
	parts           []sql.ColumnExpressionType
	expressions     []string
}

var _ sql.OrderedIndex = (*pathIndex)(nil)

func newIndex(database, table string, path *sqltable.Path) *pathIndex {
	x := &pathIndex{path: path, database: database, table: table}
	for _, part := range path.Parts {
		name := table + "." + part.Column.Name
		x.expressions, x.parts = append(x.expressions, name), append(x.parts, sql.ColumnExpressionType{Type: part.Column.Type, Expression: name})
	}
	return x
}

func (x *pathIndex) ID() string                               { return x.path.Name }
func (x *pathIndex) Database() string                         { return x.database }
func (x *pathIndex) Table() string                            { return x.table }
func (x *pathIndex) Comment() string                          { return x.path.Comment }
func (x *pathIndex) Expressions() []string                    { return slices.Clone(x.expressions) }
func (x *pathIndex) IsUnique() bool                           { return x.path.IsUnique() || x.path.IsPrimary() }
func (*pathIndex) IsSpatial() bool                            { return false }
func (*pathIndex) IsFullText() bool                           { return false }
func (*pathIndex) IsVector() bool                             { return false }
func (*pathIndex) IsGenerated() bool                          { return false }
func (*pathIndex) IndexType() string                          { return "BTREE" }
func (*pathIndex) CanSupport(*sql.Context, ...sql.Range) bool { return true }
func (*pathIndex) CanSupportOrderBy(sql.Expression) bool      { return false }
func (*pathIndex) CoversColumns([]string) bool                { return false }
func (*pathIndex) Reversible(*sql.Context) bool               { return true }

func (x *pathIndex) ColumnExpressionTypes(*sql.Context) []sql.ColumnExpressionType {
	return slices.Clone(x.parts)
}

func (x *pathIndex) Order(*sql.Context) sql.IndexOrder {
	if x.path.Ordered() {
		return sql.IndexOrderAsc
	}
	return sql.IndexOrderNone
}

func (x *pathIndex) PrefixLengths() (lengths []uint16) {
	if slices.ContainsFunc(x.path.Columns, func(c sql.IndexColumn) bool { return c.Length > 0 }) {
		for _, c := range x.path.Columns {
			lengths = append(lengths, uint16(c.Length))
		}
	}
	return lengths
}

// indexed is a table at one place in a plan, where it is read by lookups.
type indexed struct {
	*table
	// ahead has the rows of the lookups that a join is about to make, by the start of their keys.
	ahead map[string][]sql.Row
}

func (t *table) IndexedAccess(*sql.Context, sql.IndexLookup) sql.IndexedTable {
	return &indexed{table: t}
}

func (*indexed) LookupPartitions(_ *sql.Context, lookup sql.IndexLookup) (sql.PartitionIter, error) {
	return sql.PartitionsToPartitionIter(&singlePartition{lookup}), nil
}

func (t *indexed) PartitionRows(ctx *sql.Context, p sql.Partition) (sql.RowIter, error) {
	if lookup := p.(*singlePartition).lookup; !lookup.IsEmpty() {
		return t.lookUp(ctx, lookup, t.ahead)
	}
	return t.table.PartitionRows(ctx, p)
}

func pathOf(lookup sql.IndexLookup) (*sqltable.Path, sql.MySQLRangeCollection) {
	ranges, _ := lookup.Ranges.(sql.MySQLRangeCollection)
	return lookup.Index.(*pathIndex).path, ranges
}

// closedRanges makes the bounds of ranges inclusive where the planner may have rounded them to the column's type, as it rounds a time of
// day to a date. The filter above the lookup removes the extra rows.
func closedRanges(ranges sql.MySQLRangeCollection) sql.MySQLRangeCollection {
	rounds := func(c sql.MySQLRangeColumnExpr) bool {
		return types.IsTime(c.Typ) || types.IsDecimal(c.Typ) || types.IsFloat(c.Typ)
	}
	if !slices.ContainsFunc(ranges, func(r sql.MySQLRange) bool { return slices.ContainsFunc(r, rounds) }) {
		return ranges
	}
	ranges = slices.Clone(ranges)
	for i := range ranges {
		ranges[i] = slices.Clone(ranges[i])
		for part, c := range ranges[i] {
			if low, open := c.LowerBound.(sql.Above); open && rounds(c) {
				ranges[i][part].LowerBound = sql.Below(low)
			}
			if high, open := c.UpperBound.(sql.Below); open && rounds(c) {
				ranges[i][part].UpperBound = sql.Above(high)
			}
		}
	}
	return ranges
}

func (t *table) lookUp(ctx *sql.Context, lookup sql.IndexLookup, ahead map[string][]sql.Row) (sql.RowIter, error) {
	path, ranges := pathOf(lookup)
	ranges = closedRanges(ranges)
	seek := sqltable.Seek{Keys: key.Ranges{{}}, Loose: true}
	if sessionOf(ctx).switchedOn(pushdownVariable) {
		seek = path.Seek(ctx, ranges)
	}
	// The engine calls a join's lookup of NULL empty, even if it is by <=>.
	if len(seek.Keys) == 0 || lookup.IsEmptyRange && len(path.Seek(ctx, ranges).Keys) == 0 {
		return sql.RowsToRowIter(), nil
	}
	if seek.Pinned > 0 && !seek.Loose {
		if found, ok := ahead[string(seek.Keys[0].From)]; ok {
			return sql.RowsToRowIter(found...), nil
		}
		if path.IsPrimary() && seek.Pinned == len(path.Parts) {
			return t.get(ctx, seek.Keys[0].From)
		}
	}
	scan := backend.ScanOf(seek.Keys, lookup.IsReverse)
	if scan.Index = path.Entries; !seek.Loose {
		return t.scan(ctx, scan, nil)
	}
	return t.scan(ctx, scan, func(at cells) (bool, error) { return path.Matches(ctx, ranges, at) })
}
