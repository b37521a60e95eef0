package server

import (
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/backup"
	"github.com/kivi-engine/kivi/internal/txn"
)

// rowBackup is the parts of a backup of one table for a client of the first release. That client labels its backup as format 1, so it gets
// no leaves, which may be of a later format. It gets whole rows, with their defaults filled in.
type rowBackup struct {
	tx    *txn.Txn
	table *layout.Definition
	// ranges are those of the partitions that have not been begun, and rows is the scan of the current one.
	ranges []key.Range
	rows   vector.Stream
}

func (s *session) backupAsRows(table *row.Format) (vector.Stream, error) {
	d, err := s.tx.Definition(table.ID)
	if err != nil {
		return nil, err
	}
	b := &rowBackup{tx: s.tx, table: d, ranges: []key.Range{{}}}
	if t := s.layouts.Current().Table(table.ID); t != nil {
		b.ranges = nil
		for _, p := range t.Partitions {
			b.ranges = append(b.ranges, p.Range)
		}
	}
	return b, nil
}

func (r *rowBackup) Next() (parts *vector.Batch, err error) {
	for parts = vector.NewBatch(backend.BackupColumns); parts.Len == 0 && err == nil; {
		switch {
		case r.rows != nil:
			err = r.nextRows(parts)
		case len(r.ranges) > 0:
			backup.AppendPart(parts, backup.Range, codec.Encode(r.ranges[0]))
			backup.AppendPart(parts, backup.RangeExtra, codec.Encode(backup.Extra{Stored: r.table.Stored.Table}))
			r.rows, err = r.tx.Scan(r.table.Format, backend.Scan{Range: r.ranges[0]})
			r.ranges = r.ranges[1:]
		default:
			return nil, nil
		}
	}
	if err != nil {
		return nil, err
	}
	return parts, nil
}

func (r *rowBackup) nextRows(parts *vector.Batch) error {
	b, err := r.rows.Next()
	if b == nil {
		r.Close()
		return err
	}
	var part mvcc.Builder
	for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
		// With a fixed timestamp, the next backup finds unchanged parts again.
		v := mvcc.Version{Key: r.table.AppendKeyAt(nil, b.Columns, at), Commit: 1, Row: r.table.ToStored(r.table.At(nil, b.Columns, at))}
		part.Add(mvcc.Write{Table: r.table.ID, Version: v})
	}
	if len(part.Writes) > 0 {
		backup.AppendPart(parts, backup.Versions, part.Writes)
	}
	return nil
}

func (r *rowBackup) Close() {
	if r.rows != nil {
		r.rows.Close()
		r.rows = nil
	}
}
