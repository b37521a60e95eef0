//go:build gms_pure_go

package sqlfront

import (
	"slices"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// table is a table as one statement sees it.
type table struct {
	*cachedDefinition
	database *database
	// schema has only the columns that the statement needs, which are all of them unless projected.
	schema    sql.Schema
	needed    []*sqltable.Column
	projected bool
}

// The engine finds what a table can do by type assertions, so a missing method would fail silently.
var (
	_ sql.AlterableTable           = (*table)(nil)
	_ sql.IndexBuildingTable       = (*table)(nil)
	_ sql.CheckAlterableTable      = (*table)(nil)
	_ sql.PrimaryKeyAlterableTable = (*table)(nil)
	_ sql.CommentAlterableTable    = (*table)(nil)
	_ sql.CollationAlterableTable  = (*table)(nil)
	_ sql.InsertableTable          = (*table)(nil)
	_ sql.UpdatableTable           = (*table)(nil)
	_ sql.DeletableTable           = (*table)(nil)
	_ sql.ReplaceableTable         = (*table)(nil)
	_ sql.TruncateableTable        = (*table)(nil)
	_ sql.RewritableTable          = (*table)(nil)
	_ sql.AutoIncrementTable       = (*table)(nil)
	_ sql.ProjectedTable           = (*table)(nil)
	_ sql.PrimaryKeyTable          = (*table)(nil)
	_ sql.IndexAddressableTable    = (*table)(nil)
	_ sql.StatisticsTable          = (*table)(nil)
	_ sql.CheckTable               = (*table)(nil)
	_ sql.CommentedTable           = (*table)(nil)
)

func newTable(d *database, found *cachedDefinition) *table {
	return &table{cachedDefinition: found, database: d, schema: found.Schema(d.name), needed: found.Columns}
}

func (t *table) Name() string                   { return t.Declaration.Name }
func (t *table) String() string                 { return t.Name() }
func (t *table) Comment() string                { return t.Declaration.Comment }
func (t *table) Collation() sql.CollationID     { return t.Declaration.Collation }
func (t *table) Schema(*sql.Context) sql.Schema { return t.schema }

func (t *table) GetIndexes(ctx *sql.Context) ([]sql.Index, error) {
	return sessionOf(ctx).usableIndexes(t.indexes), nil
}

func (t *table) GetChecks(*sql.Context) ([]sql.CheckDefinition, error) {
	return slices.Clone(t.Checks), nil
}

func (t *table) IsTemporary() bool { return t.temporary() }

// PreciseMatch keeps the whole filter above a lookup, so that either can be pushed down.
func (*table) PreciseMatch() bool { return false }

func (t *table) PrimaryKeySchema(*sql.Context) sql.PrimaryKeySchema {
	declared := sql.PrimaryKeySchema{Schema: t.schema, PkOrdinals: make([]int, len(t.Key))}
	if t.projected {
		declared.Schema = t.Declaration.Schema(t.database.name)
	}
	for i, part := range t.Key {
		declared.PkOrdinals[i] = t.Find(part.Name)
	}
	return declared
}

func (t *table) Projections() []string {
	if !t.projected {
		return nil
	}
	names := make([]string, len(t.needed))
	for i, c := range t.needed {
		names[i] = c.Name
	}
	return names
}

func (t *table) WithProjections(ctx *sql.Context, names []string) (sql.Table, error) {
	all := t.PrimaryKeySchema(ctx).Schema
	narrow := &table{t.cachedDefinition, t.database, make(sql.Schema, len(names)), make([]*sqltable.Column, len(names)), true}
	for i, name := range names {
		at := t.Find(name)
		if at < 0 {
			return nil, sql.ErrTableColumnNotFound.New(t.Name(), name)
		}
		narrow.schema[i], narrow.needed[i] = all[at], t.Columns[at]
	}
	return narrow, nil
}

// compareBytes keeps the engine from skipping an update that its collation can't tell from no change, such as one of case.
// The expressions of the plan keep their types.
func (t *table) compareBytes() {
	for _, c := range t.schema {
		if collated, ok := c.Type.(sql.TypeWithCollation); ok && types.IsTextOnly(c.Type) {
			if bytewise, err := collated.WithNewCollation(collated.Collation().CharacterSet().BinaryCollation()); err == nil {
				c.Type = bytewise
			}
		}
	}
}

// singlePartition is the only partition that the engine sees of a read. KiVi reads its own partitions in parallel.
type singlePartition struct{ lookup sql.IndexLookup }

func (*singlePartition) Key() []byte { return nil }

func (t *table) Partitions(*sql.Context) (sql.PartitionIter, error) {
	return sql.PartitionsToPartitionIter(new(singlePartition)), nil
}

func (t *table) PartitionRows(ctx *sql.Context, p sql.Partition) (sql.RowIter, error) {
	if lookup := p.(*singlePartition).lookup; !lookup.IsEmpty() {
		return t.lookUp(ctx, lookup, nil)
	}
	if s := sessionOf(ctx); t.projected && s.switchedOn(pushdownVariable) {
		return (&pushed{table: t}).RowIter(ctx, nil)
	} else if !t.projected && s.statement.altered {
		if err := t.refresh(ctx); err != nil {
			return nil, err
		}
	}
	all, err := t.scan(ctx, backend.Scan{}, nil)
	if c := sessionOf(ctx).statement.conversion; c != nil && err == nil {
		return converting{all, c}, nil
	}
	return all, err
}

// measure returns the size of the table, which may be a moment old.
func (t *table) measure(ctx *sql.Context) (rows, bytes uint64, _ error) {
	const moment = time.Second
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.measured) > moment || t.rows == 0 {
		_, partitions, err := t.database.front.backend.Partitions(ctx, t.Format.Name)
		if err != nil {
			return 0, 0, sessionOf(ctx).fail(err)
		}
		t.rows, t.bytes, t.measured = 0, 0, time.Now()
		for _, p := range partitions {
			t.rows, t.bytes = t.rows+uint64(p.Rows), t.bytes+uint64(p.Bytes)
		}
	}
	return t.rows, t.bytes, nil
}

func (t *table) RowCount(ctx *sql.Context) (count uint64, exact bool, err error) {
	count, _, err = t.measure(ctx)
	return count, false, err
}

func (t *table) DataLength(ctx *sql.Context) (uint64, error) {
	_, bytes, err := t.measure(ctx)
	return bytes, err
}
