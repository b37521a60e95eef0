package kivi

import (
	"errors"
	"fmt"
	"math"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

var (
	errNullKey = errors.New("a key column can't be NULL")
	errNull    = errors.New("the column is NOT NULL, and the value is NULL")
)

func columnError(t *row.Format, position int, cause error) error {
	return fmt.Errorf("table %q, column %q: %w", t.Name, t.Columns[position].Name, cause)
}

// encodeKey encodes a complete key into tx.key.
func (tx *Txn) encodeKey(t *row.Format, values []any) (err error) {
	if len(values) != len(t.Key) {
		return keyLengthError(t, len(values))
	}
	if tx.key, err = appendKeyPrefix(tx.key[:0], t, values); err != nil {
		return err
	}
	return t.CheckSize(tx.key, nil)
}

func keyLengthError(t *row.Format, given int) error {
	return fmt.Errorf("table %q: the key has %d columns, and %d values were given", t.Name, len(t.Key), given)
}

func appendKeyPrefix(dst []byte, t *row.Format, values []any) (_ []byte, err error) {
	if len(values) > len(t.Key) {
		return nil, keyLengthError(t, len(values))
	}
	for i := 0; i < len(values) && err == nil; i++ {
		dst, err = appendKeyValue(dst, t, i, values[i])
	}
	return dst, err
}

// appendKeyValue encodes x as the column at a position of the key.
func appendKeyValue(dst []byte, t *row.Format, column int, x any) ([]byte, error) {
	v, err := value.From(t.KeyType(column), x)
	if err == nil && v.IsNull() {
		err = errNullKey
	}
	if err != nil {
		return nil, columnError(t, t.Key[column], err)
	}
	return key.Append(dst, v), nil
}

// columnValue converts x to the type of a column, and checks it against that column's limits.
func columnValue(t *row.Format, position int, x any) (value.Value, error) {
	v, err := value.From(t.Columns[position].Type, x)
	if err == nil && v.IsNull() && t.Columns[position].NotNull {
		err = errNull
	}
	if err != nil {
		return v, columnError(t, position, err)
	}
	return v, t.CheckSize(nil, v.Data)
}

// setUnconverted is the fast path for a value that needs no conversion. It reports whether it has put x in tx.row.
func (tx *Txn) setUnconverted(t *row.Format, position int, x any) bool {
	var word uint64
	var data []byte
	own, kind := value.Int64, t.Columns[position].Type.Kind
	switch x := x.(type) {
	case int64:
		word = uint64(x)
	case int:
		word = uint64(x)
	case float64:
		own, word = value.Float64, math.Float64bits(x)
	case string:
		own, data = value.Bytes, rawbytes.OfString(x)
	case []byte:
		own, data = value.Bytes, x
	default:
		return false
	}
	switch {
	case own == value.Bytes && len(data) <= row.MaxBytes && (kind == value.Bytes || kind == value.String && utf8.Valid(data)):
		tx.row = t.SetData(tx.row, position, data)
	case own == kind && own != value.Bytes:
		t.SetWord(tx.row, position, word)
	default:
		return false
	}
	return true
}

func rowLengthError(t *row.Format, given int) error {
	return fmt.Errorf("table %q has %d columns, and %d values were given", t.Name, len(t.Visible()), given)
}

// encodeRow encodes a row into tx.row, and its key into tx.key. The columns after the last value get their defaults.
func (tx *Txn) encodeRow(table string, values []any) (*row.Format, error) {
	t, err := tx.table(table, true)
	if err != nil {
		return nil, err
	}
	columns := t.Visible()
	if len(values) > len(columns) {
		return nil, rowLengthError(t, len(values))
	}
	tx.row = t.Start(tx.row, 0)
	for i, x := range values {
		if tx.setUnconverted(t, i, x) {
			continue
		}
		v, err := columnValue(t, i, x)
		if err != nil {
			return nil, err
		}
		tx.row = t.Set(tx.row, i, v)
	}
	for i := len(values); i < len(columns); i++ {
		if columns[i].Default == nil {
			return nil, fmt.Errorf("%w; column %q has no default", rowLengthError(t, len(values)), columns[i].Name)
		}
		v, err := columnValue(t, i, &columns[i].Default.Value)
		if err != nil {
			return nil, err
		}
		tx.row = t.Set(tx.row, i, v)
	}
	if t.HiddenKey {
		id, err := tx.db.handle().RowIDs().Take(tx.ctx, tx.db.backend())
		if err != nil {
			return nil, err
		}
		tx.row = t.Set(tx.row, len(columns), value.OfInt(id))
	}
	if err := t.CheckSize(nil, tx.row); err != nil {
		return nil, err
	}
	for _, position := range t.Key {
		if t.IsNull(tx.row, position) {
			return nil, columnError(t, position, errNullKey)
		}
	}
	tx.key = t.AppendKey(tx.key[:0], tx.row)
	return t, t.CheckSize(tx.key, nil)
}

// missingRow is the ErrNotFound of a key. It formats its message only when asked, since most misses are expected.
type missingRow struct {
	table *schema.Table
	key   string
}

func (e *missingRow) Error() string {
	return fmt.Sprintf("table %q: key %s %v", e.table.Name, key.Format(e.table, []byte(e.key)), ErrNotFound)
}

func (e *missingRow) Unwrap() error { return ErrNotFound }
