package kivi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/backup"
)

// BackupReport describes a backup.
type BackupReport struct {
	// Time is that of the snapshot: the backup has every commit up to it, and none after.
	Time   time.Time
	Tables int
	// Bytes is the size of its data, of which this call had to write Written.
	Bytes, Written int64
}

// Backup copies one snapshot of every table to a directory on this machine, while transactions go on.
// If that holds an earlier backup, only what has changed is written, and the earlier one stays whole
// until the new one has replaced it. The Restore of package engine makes a store of a backup.
func (db *DB) Backup(ctx context.Context, dir string) (report BackupReport, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("backing up to %s: %w", dir, err)
		}
	}()
	tx, err := db.Begin(ctx, TxnOptions{ReadOnly: true})
	if err != nil {
		return report, err
	}
	defer tx.rollback()
	w, err := archive.Create(dir)
	if err != nil {
		return report, err
	}
	m, err := tx.copyTables(w)
	if err == nil {
		err = w.Commit(m)
	}
	if err := errors.Join(err, w.Close()); err != nil {
		return report, err
	}
	report = BackupReport{Time: time.Unix(0, int64(m.Snapshot)).UTC(), Bytes: m.Bytes(), Written: w.Written}
	for _, t := range m.Tables {
		if t.Parent == 0 {
			report.Tables++
		}
	}
	return report, nil
}

func (tx *Txn) copyTables(w *archive.Writer) (m *archive.Manifest, err error) {
	m = new(archive.Manifest)
	if m.Snapshot, err = tx.backend.Snapshot(); err != nil {
		return nil, err
	}
	tables, err := tx.backend.Tables()
	if err != nil {
		return nil, err
	}
	for _, table := range tables {
		copies, err := tx.copyWithIndexes(w, row.NewFormat(table))
		if err == nil {
			m.Tables = append(m.Tables, copies...)
		} else if !errors.Is(err, fault.ErrNoTable) {
			return nil, err
		}
	}
	return m, nil
}

func (tx *Txn) copyWithIndexes(w *archive.Writer, table *row.Format) ([]archive.Table, error) {
	parts, err := tx.copyTable(w, table)
	copies := []archive.Table{{Schema: table.Table, Parts: parts}}
	for i := 0; i < len(table.Indexes) && err == nil; i++ {
		entries := index.New(table, table.Indexes[i]).Entries
		parts, err = tx.copyTable(w, entries)
		copies = append(copies, archive.Table{Schema: entries.Table, Parts: parts, Parent: table.ID})
	}
	return copies, err
}

func (tx *Txn) copyTable(w *archive.Writer, table *row.Format) (parts []archive.Part, _ error) {
	stream, err := tx.backend.Scan(table, backend.Scan{Stored: true})
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	for {
		if err := tx.check(); err != nil {
			return nil, err
		}
		b, err := stream.Next()
		if b == nil {
			return parts, err
		}
		for i := range b.Len {
			part, err := w.Add(archive.Kind(b.Columns[0].Int(i)), b.Columns[1].Bytes(i))
			if err != nil {
				return nil, err
			}
			parts = append(parts, part)
		}
	}
}
