package importer

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/operators"
)

// Rows in key order are ingested as finished leaves, which is several times as fast as other writes. So a file that turns out to be in
// another order is sorted first, by the query operators.

// sortBytes is the memory of that sort. What does not fit goes to the temporary directory.
const sortBytes = 64 << 20

var errUnsorted = errors.New("the keys do not rise")

// orderCheck passes batches on, and fails at a key that is not above the previous key.
type orderCheck struct {
	vector.Stream
	key           []int
	last, current []byte
	rows          int64
}

func (r *orderCheck) Next() (*vector.Batch, error) {
	b, err := r.Stream.Next()
	if b == nil || len(r.key) == 0 {
		return b, err
	}
	for i := range b.Len {
		r.rows, r.current = r.rows+1, r.current[:0]
		for _, column := range r.key {
			if b.Columns[column].IsNull(i) {
				return b, nil // The load refuses it.
			}
			r.current = key.Append(r.current, b.Columns[column].Value(i))
		}
		switch bytes.Compare(r.current, r.last) {
		case 0:
			return nil, &arrowconv.RowError{Row: r.rows, Err: kivi.ErrDuplicateKey}
		case -1:
			return nil, errUnsorted
		}
		r.last, r.current = r.current, r.last
	}
	return b, nil
}

// sorted is the rows of a file in key order. Rows with equal keys keep the order of the file.
type sorted struct {
	vector.Stream
	// columns ends with the number of a row in the file.
	columns []schema.Column
	// numbers is that column of the last batch, and before counts the rows of the earlier ones.
	numbers []int64
	before  int64
}

// sortBy sorts a stream by some columns. It takes ownership of the stream.
func sortBy(ctx context.Context, in vector.Stream, columns []schema.Column, keyColumns []int) *sorted {
	columns = append(slices.Clip(columns), schema.Column{Type: numberType})
	types := make([]value.Type, len(columns))
	for i, c := range columns {
		types[i] = c.Type
	}
	space := tempfile.Temporary(func() int64 { return sortBytes })
	order := append(slices.Clip(keyColumns), len(columns)-1)
	return &sorted{Stream: operators.Sort(ctx, space, &numbered{Stream: in}, types, order), columns: columns}
}

func (s *sorted) Next() (*vector.Batch, error) {
	out := vector.NewBatch(s.columns)
	for !out.IsFull() {
		b, err := s.Stream.Next()
		if err != nil || b == nil && out.Len == 0 {
			return nil, err
		} else if b == nil {
			break
		}
		out.AppendLive(b)
	}
	last := len(s.columns) - 1
	s.before += int64(len(s.numbers))
	s.numbers, out.Columns = out.Columns[last].Ints, out.Columns[:last]
	return out, nil
}

// renumber converts the row number of an error in the last batch from the sorted order to the file's order.
func (s *sorted) renumber(err error) error {
	if bad, ok := errors.AsType[*arrowconv.RowError](err); ok && bad.Row > s.before {
		bad.Row = s.numbers[bad.Row-s.before-1]
	}
	return err
}

var numberType = value.Type{Kind: value.Int64}

// numbered adds each row's number to a stream, as its last column.
type numbered struct {
	vector.Stream
	rows int64
}

func (n *numbered) Next() (*vector.Batch, error) {
	b, err := n.Stream.Next()
	if b == nil {
		return nil, err
	}
	numbers := vector.Vector{Type: numberType, Len: b.Len, Ints: make([]int64, b.Len)}
	for i := range numbers.Ints {
		n.rows++
		numbers.Ints[i] = n.rows
	}
	return &vector.Batch{Len: b.Len, Columns: append(slices.Clip(b.Columns), numbers)}, nil
}
