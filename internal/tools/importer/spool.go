package importer

import (
	"cmp"
	"context"

	"github.com/parquet-go/parquet-go"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

// A spooledBand is a band of a row group in a temporary file, from which it is read a few rows at a time.
type spooledBand struct {
	band band
	run  *tempfile.Run
	// rows has a vector for each column of the band, and has been read up to at.
	rows *vector.Batch
	at   int
}

// spool copies a band to a file. done counts the rows before the group.
func (f *parquetFile) spool(ctx context.Context, file *tempfile.File, group parquet.RowGroup, b band, done int64) (*spooledBand, error) {
	const stepRows = 256
	r := f.openBand(group, b, done)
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
	return &spooledBand{band: b, run: run, rows: &vector.Batch{}}, cmp.Or(r.expectEnd(), run.Finish())
}

// ready returns how many rows appendTo can give, which is at least one. The band must have rows left.
func (s *spooledBand) ready() (_ int, err error) {
	if s.at == s.rows.Len {
		if s.rows, err = s.run.Next(); err != nil {
			return 0, err
		}
		s.at = 0
	}
	return s.rows.Len - s.at, nil
}

func (s *spooledBand) appendTo(columns []vector.Vector, rows int) {
	for n, i := range s.band {
		columns[i].AppendRange(&s.rows.Columns[n], s.at, s.at+rows)
	}
	s.at += rows
}
