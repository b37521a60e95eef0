package importer

import (
	"cmp"
	"context"

	"github.com/parquet-go/parquet-go"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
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
	s := &parquetScan{parquetFile: f, visit: visit, batch: f.newBatch()}
	for i, group := range f.file.RowGroups() {
		if err := s.scanGroup(ctx, group, f.columnGroups[i]); err != nil {
			return err
		}
	}
	return s.flush()
}

// newBatch returns a batch for stored values.
func (f *parquetFile) newBatch() *vector.Batch {
	b := vector.NewBatch(f.read)
	for i, c := range f.file.Root().Columns() {
		if !isNested(c) {
			b.Columns[i].Type = f.decoders[c.Index()].stored
		}
	}
	return b
}

// startBatch reserves as much as the last batch took.
func (s *parquetScan) startBatch(last *vector.Batch) {
	s.batch = s.newBatch()
	for i := range s.batch.Columns {
		v := &s.batch.Columns[i]
		v.Reserve(last.Len)
		v.Data = make([]byte, 0, min(len(last.Columns[i].Data), stepBytes))
	}
}

func (s *parquetScan) scanGroup(ctx context.Context, group parquet.RowGroup, columnGroups []columnGroup) error {
	if group.NumRows() == 0 {
		return nil
	}
	done := s.done + int64(s.batch.Len)
	lease := tempfile.Temporary(func() int64 { return s.limits.usual }).Lease(ctx)
	defer lease.Close()
	var spooled []*spooledGroup
	for _, b := range columnGroups[1:] {
		file, err := lease.Create()
		if err != nil {
			return err
		}
		columnGroup, err := s.spool(ctx, file, group, b, done)
		if err != nil {
			return err
		}
		spooled = append(spooled, columnGroup)
	}
	first := s.openColumnGroup(group, columnGroups[0], done)
	defer first.close()
	for end := done + group.NumRows(); first.done < end; {
		if err := s.appendStep(first, spooled, int(min(end-first.done, int64(s.batch.Step())))); err != nil {
			return err
		}
		if s.batch.IsFull() {
			if err := cmp.Or(ctx.Err(), s.flush()); err != nil {
				return err
			}
		}
	}
	return first.expectEnd()
}

// appendStep appends between one row and most rows to the batch.
func (s *parquetScan) appendStep(first *columnGroupReader, spooled []*spooledGroup, most int) error {
	for _, columnGroup := range spooled {
		ready, err := columnGroup.ready()
		if err != nil {
			return err
		}
		most = min(most, ready)
	}
	rows, err := first.appendTo(s.batch.Columns, most)
	if err != nil {
		return err
	}
	for _, columnGroup := range spooled {
		columnGroup.appendTo(s.batch.Columns, rows)
	}
	s.batch.Len += rows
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

// A spooledGroup is a column group in a temporary file, from which it is read a few rows at a time.
type spooledGroup struct {
	columnGroup columnGroup
	run         *tempfile.Run
	// rows has a vector for each column of the group, and has been read up to at.
	rows *vector.Batch
	at   int
}

// spool copies a column group to a file. done counts the rows before the row group.
func (f *parquetFile) spool(ctx context.Context, file *tempfile.File, group parquet.RowGroup, b columnGroup, done int64) (*spooledGroup, error) {
	const stepRows = 256
	r := f.openColumnGroup(group, b, done)
	defer r.close()
	batch := f.newBatch()
	vectors, types := make([]*vector.Vector, len(b)), make([]value.Type, len(b))
	for n, i := range b {
		vectors[n], types[n] = &batch.Columns[i], batch.Columns[i].Type
	}
	all := make([]int32, stepRows)
	for i := range all {
		all[i] = int32(i)
	}
	run := file.NewRun(types)
	for end := done + group.NumRows(); r.done < end; batch.Reset() {
		rows, err := r.appendTo(batch.Columns, int(min(end-r.done, stepRows)))
		if err != nil {
			return nil, err
		}
		if err := cmp.Or(ctx.Err(), run.Add(vectors, all[:rows])); err != nil {
			return nil, err
		}
	}
	return &spooledGroup{columnGroup: b, run: run, rows: &vector.Batch{}}, cmp.Or(r.expectEnd(), run.Finish())
}

// ready returns how many rows appendTo can give, which is at least one. The group must have rows left.
func (s *spooledGroup) ready() (_ int, err error) {
	if s.at == s.rows.Len {
		if s.rows, err = s.run.Next(); err != nil {
			return 0, err
		}
		s.at = 0
	}
	return s.rows.Len - s.at, nil
}

func (s *spooledGroup) appendTo(columns []vector.Vector, rows int) {
	for n, i := range s.columnGroup {
		columns[i].AppendRange(&s.rows.Columns[n], s.at, s.at+rows)
	}
	s.at += rows
}
