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
	// Time is the time of the snapshot: the backup has every commit up to it, and none after.
	Time   time.Time
	Tables int
	// Bytes is the size of the backup's data. Written is the part of it that an earlier backup did not have.
	Bytes, Written int64
}

// Backup copies one snapshot of every table to a directory on the caller's machine, while transactions go on. If the
// directory holds an earlier backup, only the changes are written, and the earlier backup stays whole until the new one
// has replaced it. To make a store from a backup, call Restore in package engine.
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
	w, err := backup.Create(dir)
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

func (tx *Txn) copyTables(w *backup.Writer) (m *backup.Manifest, err error) {
	m = new(backup.Manifest)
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
		} else if !errors.Is(err, errs.ErrNoTable) {
			return nil, err
		}
	}
	return m, nil
}

func (tx *Txn) copyWithIndexes(w *backup.Writer, table *row.Format) ([]backup.Table, error) {
	parts, err := tx.copyTable(w, table)
	copies := []backup.Table{{Schema: table.Table, Parts: parts}}
	for i := 0; i < len(table.Indexes) && err == nil; i++ {
		entries := index.New(table, table.Indexes[i]).Entries
		parts, err = tx.copyTable(w, entries)
		copies = append(copies, backup.Table{Schema: entries.Table, Parts: parts, Parent: table.ID})
	}
	return copies, err
}

func (tx *Txn) copyTable(w *backup.Writer, table *row.Format) (parts []backup.Part, _ error) {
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
			part, err := w.Add(backup.Kind(b.Columns[0].Int(i)), b.Columns[1].Bytes(i))
			if err != nil {
				return nil, err
			}
			parts = append(parts, part)
		}
	}
}
