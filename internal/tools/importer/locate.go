package importer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/key"
)

var errFound = errors.New("found")

// A found row is known by its place and its key.
type found struct {
	// number counts the rows from 1.
	number, place int64
	key           []byte
	described     string
}

// locate adds the line or row of the file to the error of a load. That takes one or two more passes, but spares a successful load from
// remembering its lines.
func (s *Source) locate(ctx context.Context, cause error, keyNames []string) error {
	bad, isRow := errors.AsType[*arrowconv.RowError](cause)
	keyColumns, err := s.findKey(keyNames)
	if !isRow || err != nil {
		return cause
	}
	row, ok := s.search(ctx, keyColumns, func(number int64, _ []byte) bool { return number == bad.Row })
	switch isKey := slices.Contains(keyColumns, position(s.Columns, bad.Column)); {
	case !ok:
		return fmt.Errorf("%s %w", s.Name, cause)
	case isKey:
		return s.namedCellError(row.place, bad.Column, fmt.Errorf("%w; fill it in, or choose another --key", bad.Err))
	case bad.Column != "":
		return s.namedCellError(row.place, bad.Column, bad.Err)
	case !errors.Is(cause, kivi.ErrDuplicateKey):
		return s.rowError(row.place, bad.Err)
	}
	first, ok := s.search(ctx, keyColumns, func(_ int64, k []byte) bool { return bytes.Equal(k, row.key) })
	if !ok || first.number == row.number {
		return s.rowError(row.place, fmt.Errorf("%w; it is in the table already, so remove or change the row", bad.Err))
	}
	return s.rowError(row.place, fmt.Errorf("%w: %s is on %s %d too; remove one, or choose a --key that is unique",
		kivi.ErrDuplicateKey, row.described, s.Unit, first.place))
}

// search returns the first row that matches.
func (s *Source) search(ctx context.Context, keyColumns []int, matches func(number int64, key []byte) bool) (row found, ok bool) {
	err := s.Scan(ctx, func(b Batch) error {
		for i := range b.Len {
			row.number, row.key = row.number+1, row.key[:0]
			for _, column := range keyColumns {
				if v := b.Columns[column].Value(i); !v.IsNull() {
					row.key = key.Append(row.key, v)
				}
			}
			if !matches(row.number, row.key) {
				continue
			}
			if row.place = row.number; b.Lines != nil {
				row.place = b.Lines[i]
			}
			parts := make([]string, len(keyColumns))
			for n, column := range keyColumns {
				parts[n] = fmt.Sprintf("%s = %.60q", s.Columns[column].Name, b.Columns[column].Value(i).String())
			}
			row.described = strings.Join(parts, ", ")
			return errFound
		}
		return nil
	})
	return row, errors.Is(err, errFound)
}
