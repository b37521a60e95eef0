package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/parquet-go/parquet-go"

	"github.com/kivi-engine/kivi/internal/vector"
)

// A parquetScan fills batches from one row group after another.
type parquetScan struct {
	*parquetFile
	visit func(Batch) error
	// batch holds stored values, and done counts the rows before it.
	batch *vector.Batch
	done  int64
}

func (f *parquetFile) scan(ctx context.Context, visit func(Batch) error) (err error) {
	defer f.recoverDamage(&err)
	s := &parquetScan{parquetFile: f, visit: visit}
	s.startBatch(nil)
	for _, group := range f.file.RowGroups() {
		if err := s.scanGroup(ctx, group); err != nil {
			return err
		}
	}
	return s.flush()
}

// startBatch reserves as much as the last batch took.
func (s *parquetScan) startBatch(last *vector.Batch) {
	s.batch = vector.NewBatch(s.read)
	for i, c := range s.file.Root().Columns() {
		v := &s.batch.Columns[i]
		if !isNested(c) {
			v.Type = s.decoders[c.Index()].stored
		}
		if last != nil {
			v.Reserve(last.Len)
			v.Data = make([]byte, 0, len(last.Columns[i].Data))
		}
	}
}

func (s *parquetScan) scanGroup(ctx context.Context, group parquet.RowGroup) error {
	if group.NumRows() == 0 {
		return nil
	}
	columns, chunks := s.file.Root().Columns(), group.ColumnChunks()
	a := assembler{leaves: make([]leaf, len(s.decoders)), decoders: s.decoders}
	for _, c := range columns {
		_ = eachLeaf(c, func(c *parquet.Column) error {
			a.leaves[c.Index()] = leaf{pages: chunks[c.Index()].Pages(), defined: byte(c.MaxDefinitionLevel())}
			return nil
		})
	}
	defer func() {
		for i := range a.leaves {
			a.leaves[i].close()
		}
	}()
	for left := group.NumRows(); left > 0; {
		step := int(min(left, int64(s.batch.Step())))
		left -= int64(step)
		for i, c := range columns {
			if err := s.appendRows(&a, i, c, step); err != nil {
				return s.pageError(s.done+int64(s.batch.Columns[i].Len)+1, i, err)
			}
		}
		if s.batch.Len += step; s.batch.IsFull() {
			if err := cmp.Or(ctx.Err(), s.flush()); err != nil {
				return err
			}
		}
	}
	for i, c := range columns {
		err := eachLeaf(c, func(c *parquet.Column) error {
			if more, err := a.leaves[c.Index()].more(); !more {
				return err
			}
			return errMoreRows
		})
		if err != nil {
			return s.pageError(s.done+int64(s.batch.Len), i, err)
		}
	}
	return nil
}

func (s *parquetScan) appendRows(a *assembler, column int, c *parquet.Column, rows int) error {
	v := &s.batch.Columns[column]
	if !isNested(c) {
		return a.leaves[c.Index()].appendTo(v, rows)
	}
	a.cutNanos = false
	for range rows {
		x, err := a.row(c)
		if err != nil {
			return err
		}
		v.Append(x)
	}
	if a.cutNanos {
		s.noticeCutNanos(column)
	}
	return nil
}

func (s *parquetScan) flush() error {
	b := s.batch
	if b.Len == 0 {
		return nil
	}
	s.startBatch(b)
	for i, c := range s.file.Root().Columns() {
		if isNested(c) {
			continue
		}
		d := &s.decoders[c.Index()]
		switch lost, row := d.decodeAll(&b.Columns[i]); lost {
		case outOfRange:
			return s.cellError(s.done+int64(row)+1, i, d.rangeError())
		case nanoseconds:
			s.noticeCutNanos(i)
		}
	}
	if err := s.finish(b, s.done); err != nil {
		return err
	}
	s.done += int64(b.Len)
	return s.visit(Batch{Batch: b})
}

func (f *parquetFile) pageError(row int64, column int, cause error) error {
	if _, ok := errors.AsType[valueError](cause); !ok {
		cause = fmt.Errorf("the file is damaged (%w); copy or export it again", cause)
	}
	return f.cellError(row, column, cause)
}
