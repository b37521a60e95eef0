package sqldriver

import (
	"cmp"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"reflect"
	"time"

	"github.com/kivi-engine/kivi"
)

// rows is a result that is read as it is produced.
type rows struct {
	columns
	source *kivi.Rows
	call   *call
	// own is nil unless the query has a transaction to itself.
	own *kivi.Txn
}

func (r *rows) Next(values []driver.Value) error {
	return r.call.run(func() error {
		if !r.source.Next() {
			return cmp.Or(r.source.Err(), io.EOF)
		}
		copyRow(values, r.source.Row())
		return nil
	})
}

func copyRow(values []driver.Value, row kivi.Row) {
	for i := range values {
		values[i] = row.Value(i)
	}
}

func (r *rows) Close() error {
	r.call.end()
	return errors.Join(r.source.Close(), r.own.Rollback())
}

// bufferedRows is a result in memory.
type bufferedRows struct {
	columns
	rest [][]driver.Value
}

func (r *bufferedRows) Next(values []driver.Value) error {
	if len(r.rest) == 0 {
		return io.EOF
	}
	copy(values, r.rest[0])
	r.rest = r.rest[1:]
	return nil
}

func (*bufferedRows) Close() error { return nil }

// columns describes a result to package sql.
type columns []kivi.Column

// columnTypes has each type's name in SQL, and the Go types that hold its values without and with NULL.
var columnTypes = map[kivi.Type]struct {
	name            string
	plain, nullable reflect.Type
}{
	kivi.Bool:      {"BOOLEAN", reflect.TypeFor[bool](), reflect.TypeFor[sql.NullBool]()},
	kivi.Int64:     {"BIGINT", reflect.TypeFor[int64](), reflect.TypeFor[sql.NullInt64]()},
	kivi.Float64:   {"DOUBLE", reflect.TypeFor[float64](), reflect.TypeFor[sql.NullFloat64]()},
	kivi.Decimal:   {"DECIMAL", reflect.TypeFor[string](), reflect.TypeFor[sql.NullString]()},
	kivi.String:    {"VARCHAR", reflect.TypeFor[string](), reflect.TypeFor[sql.NullString]()},
	kivi.Bytes:     {"BLOB", reflect.TypeFor[[]byte](), reflect.TypeFor[[]byte]()},
	kivi.Date:      {"DATE", reflect.TypeFor[time.Time](), reflect.TypeFor[sql.NullTime]()},
	kivi.Timestamp: {"TIMESTAMP", reflect.TypeFor[time.Time](), reflect.TypeFor[sql.NullTime]()},
}

func (c columns) Columns() []string {
	names := make([]string, len(c))
	for i := range c {
		names[i] = c[i].Name
	}
	return names
}

func (c columns) ColumnTypeDatabaseTypeName(i int) string { return columnTypes[c[i].Type].name }

func (c columns) ColumnTypeNullable(i int) (nullable, known bool) { return !c[i].NotNull, true }

func (c columns) ColumnTypeScanType(i int) reflect.Type {
	if c[i].NotNull {
		return columnTypes[c[i].Type].plain
	}
	return columnTypes[c[i].Type].nullable
}

// ColumnTypePrecisionScale gives the most digits that any decimal in a result has.
func (c columns) ColumnTypePrecisionScale(i int) (precision, scale int64, ok bool) {
	if c[i].Type != kivi.Decimal {
		return 0, 0, false
	}
	return 38, int64(c[i].Scale), true
}
