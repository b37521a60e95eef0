package importer

import (
	"cmp"
	"context"

	"github.com/parquet-go/parquet-go"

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
		if err := s.scanGroup(ctx, group, f.bands[i]); err != nil {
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

func (s *parquetScan) scanGroup(ctx context.Context, group parquet.RowGroup, bands []band) error {
	if group.NumRows() == 0 {
		return nil
	}
	done := s.done + int64(s.batch.Len)
	lease := tempfile.Temporary(func() int64 { return s.allowance.usual }).Lease(ctx)
	defer lease.Close()
	var spooled []*spooledBand
	for _, b := range bands[1:] {
		file, err := lease.Create()
		if err != nil {
			return err
		}
		band, err := s.spool(ctx, file, group, b, done)
		if err != nil {
			return err
		}
		spooled = append(spooled, band)
	}
	first := s.openBand(group, bands[0], done)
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

// appendStep adds at least one row to the batch, and at most so many.
func (s *parquetScan) appendStep(first *bandReader, spooled []*spooledBand, most int) error {
	for _, band := range spooled {
		ready, err := band.ready()
		if err != nil {
			return err
		}
		most = min(most, ready)
	}
	rows, err := first.appendTo(s.batch.Columns, most)
	if err != nil {
		return err
	}
	for _, band := range spooled {
		band.appendTo(s.batch.Columns, rows)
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
