package kivi

import (
	"database/sql/driver"
	"fmt"
	"reflect"

	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// maxQueryBytes lets a parameter be as large as a row.
const maxQueryBytes = 2 * row.MaxBytes

var errLargeQuery = fmt.Errorf("%w: the query and its parameters pass %d bytes", ErrTooLarge, maxQueryBytes)

// Query runs a SELECT where its rows are. Each ? in sql stands for the next of args, and a slice is a list for IN (?). The result
// includes this transaction's writes so far.
func (tx *Txn) Query(sql string, args ...any) (*Rows, error) {
	if err := tx.check(); err != nil {
		return nil, err
	}
	values, err := parameters(sql, args)
	if err != nil {
		return nil, err
	}
	columns, stream, err := tx.backend.Query(sql, values)
	if err != nil {
		return nil, err
	}
	return tx.newRows(columns, stream), nil
}

// parameters converts the arguments of a statement to values that share no memory with them.
func parameters(sql string, args []any) ([]value.Value, error) {
	values, room := make([]value.Value, len(args)), maxQueryBytes-len(sql)
	for i, arg := range args {
		v, err := parameter(arg, room)
		if room -= len(v.Data); room < 0 {
			err = errLargeQuery
		}
		if err != nil {
			return nil, fmt.Errorf("parameter %d: %w", i+1, err)
		}
		values[i] = v.Clone()
	}
	return values, nil
}

// parameter converts one argument. It gives up on a slice whose strings pass room bytes.
func parameter(arg any, room int) (value.Value, error) {
	list := reflect.ValueOf(arg)
	if _, valuer := arg.(driver.Valuer); valuer || list.Kind() != reflect.Slice || list.Type().Elem().Kind() == reflect.Uint8 {
		return value.Of(arg)
	}
	var elements []value.Value
	for i := range list.Len() {
		v, err := value.Of(list.Index(i).Interface())
		if err != nil {
			return v, fmt.Errorf("element %d: %w", i+1, err)
		}
		if room -= 8 + len(v.Data); room < 0 {
			return v, errLargeQuery
		}
		elements = append(elements, v)
	}
	return value.OfList(elements), nil
}
