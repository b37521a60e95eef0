package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/disk/backup"
)

// restoringFile keeps a store that is not fully restored from being opened.
const restoringFile = "RESTORING"

// FromBackup makes a store in options.Dir, which must be missing or empty, from a backup. After an error it leaves no store.
func FromBackup(ctx context.Context, backupDir string, options Options) (err error) {
	dir := options.Dir
	defer func() {
		if err != nil {
			err = fmt.Errorf("restoring %s to %s: %w", backupDir, dir, err)
		}
	}()
	if dir == "" {
		return errors.New("no directory was given for the store")
	}
	r, err := backup.Open(backupDir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	files := options.FS
	undo, err := claimEmpty(files, dir)
	if err != nil {
		return err
	}
	s, err := open(options, true)
	if errors.Is(err, errInUse) {
		// Another restore has got there at the same moment.
		return err
	}
	if err == nil {
		err = errors.Join(s.restore(ctx, r), s.Close())
	}
	if err != nil {
		return errors.Join(err, undo())
	}
	return errors.Join(files.Remove(files.PathJoin(dir, restoringFile)), disk.SyncDir(files, dir))
}

// claimEmpty marks a directory as being restored, and returns the function that puts it back as it was.
func claimEmpty(files vfs.FS, dir string) (undo func() error, _ error) {
	names, err := files.List(dir)
	missing := errors.Is(err, fs.ErrNotExist)
	switch {
	case err != nil && !missing:
		return nil, err
	case slices.ContainsFunc(names, func(name string) bool { return name != "lost+found" }):
		return nil, errors.New("the directory is not empty; give a new one")
	}
	if err := disk.MakeDir(files, dir); err != nil {
		return nil, err
	}
	marker, err := files.Create(files.PathJoin(dir, restoringFile))
	if err != nil {
		return nil, err
	}
	undo = func() (err error) {
		for _, name := range []string{"log", "segments", "catalog", lockFile, restoringFile} {
			err = errors.Join(err, files.RemoveAll(files.PathJoin(dir, name)))
		}
		if missing && err == nil {
			err = files.Remove(dir)
		}
		return err
	}
	return undo, errors.Join(marker.Close(), disk.SyncDir(files, dir))
}

func (s *Store) restore(ctx context.Context, r *backup.Reader) (err error) {
	defer errs.Recover(&err)
	restored := layout.New()
	for _, table := range r.Tables {
		if restored, err = s.restoreTable(ctx, r, table, restored); err != nil {
			return fmt.Errorf("table %q: %w", table.Schema.Name, err)
		}
	}
	if err := s.catalog.Swap(ctx, 0, restored.Changes(layout.New())); err != nil {
		return err
	}
	// Loading the layout checks that the ranges cover each table.
	if _, err := layout.NewKeeper(s.catalog, func(*layout.Layout) {}).Refresh(ctx); err != nil {
		return err
	}
	return s.catalog.SaveCeiling(r.Snapshot)
}

// restoreTable commits the partitions of a table, and adds it to a layout.
func (s *Store) restoreTable(ctx context.Context, r *backup.Reader, table backup.Table, l *layout.Layout) (*layout.Layout, error) {
	stored, definition, err := schemasOf(r, table)
	if err != nil {
		return nil, err
	}
	format := row.NewFormat(stored)
	var ranges []key.Range
	for parts := table.Parts; len(parts) > 0; {
		length := 1 + slices.IndexFunc(parts[1:], func(p backup.Part) bool { return p.Kind == backup.Range })
		if length == 0 {
			length = len(parts)
		}
		keys, err := s.restorePartition(ctx, r, format, parts[:length])
		if err != nil {
			return nil, err
		}
		ranges, parts = append(ranges, keys), parts[length:]
	}
	return l.WithRestored(stored, definition, table.Parent, ranges), nil
}

// schemasOf returns the schema that can read all the parts of a table, which may have had columns added during the backup, and its definition.
func schemasOf(r *backup.Reader, table backup.Table) (stored, definition *schema.Table, _ error) {
	stored, definition = table.Schema, table.Schema.Clone()
	for _, part := range table.Parts {
		if part.Kind != backup.RangeExtra {
			continue
		}
		extra, err := readExtra(r, part)
		if err != nil {
			return nil, nil, err
		}
		if extra.Stored.Version >= stored.Version {
			stored = extra.Stored
		}
	}
	if err := stored.ValidateStored(definition); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", errs.ErrCorrupt, err)
	}
	definition.Version = stored.Version
	// A client of the first release leaves the defaults out of the definition.
	for i, c := range definition.Columns {
		definition.Columns[i].Default = stored.Columns[c.Place()].Default
	}
	return stored.Holding(definition), definition, nil
}
