package crash

import (
	"archive/zip"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi"
	files "github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// released returns a journal that leaves the first release's store on a disk, with all of it synced.
func released(t *testing.T) (j journal) {
	fixture, err := zip.OpenReader("../../../compat/format1/store.zip")
	check.OK(t, err)
	defer func() { check.OK(t, fixture.Close()) }()
	dirs := []string{"/"}
	check.OK(t, fs.WalkDir(fixture, ".", func(name string, entry fs.DirEntry, err error) error {
		to, h := path.Join(home, name), handle(len(j))
		if err != nil || entry.IsDir() {
			j, dirs = append(j, event{kind: mkdir, path: to}), append(dirs, to)
			return err
		}
		data, err := fs.ReadFile(fixture, name)
		j = append(j, event{kind: create, path: to, handle: h}, event{kind: write, path: to, handle: h, data: data, offset: -1}, event{kind: flush, path: to, handle: h})
		return err
	}))
	for _, dir := range dirs {
		h := handle(len(j))
		j = append(j, event{kind: openDir, path: dir, handle: h}, event{kind: flush, path: dir, handle: h})
	}
	return j
}

// dump returns the schemas and the rows of all tables, by key and by each index, as text.
func dump(ctx context.Context, db *kivi.DB) (lines []string, _ error) {
	schemas, err := db.Tables(ctx)
	if err != nil {
		return nil, err
	}
	err = db.View(ctx, func(tx *kivi.Txn) error {
		for _, s := range schemas {
			for _, x := range append([]kivi.Index{{}}, s.Indexes...) {
				rows, err := tx.Scan(s.Name, kivi.Range{Index: x.Name})
				if err != nil {
					return err
				}
				for lines = append(lines, fmt.Sprint(s)); rows.Next(); {
					values := make([]any, len(s.Columns))
					for i := range values {
						values[i] = rows.Row().Value(i)
					}
					lines = append(lines, fmt.Sprint(values))
				}
				if rows.Err() != nil {
					return rows.Err()
				}
			}
		}
		return nil
	})
	return lines, err
}

// checkMarked returns an error if a disk has a file of a newer format than its catalog says, which the first release could misread.
// The files' headers are taken from the journal before the crash, since a tear may leave any number in them.
func (j journal) checkMarked(before journal) error {
	fs := files.NewOverlay(j.replay(0))
	c, err := catalog.Open(fs, path.Join(home, "catalog"), false, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	for _, e := range before {
		isHeader := e.kind == write && len(e.data) == files.HeaderBytes && string(e.data[:4]) == "KiVi"
		if isHeader && binary.LittleEndian.Uint32(e.data[8:]) > c.Identity().Format {
			err = fmt.Errorf("%s was written while the catalog had format %d", e.path, c.Identity().Format)
		}
	}
	return errors.Join(err, c.Close())
}

func TestACrashAtAnyIOOfAnUpgradeLosesNothing(t *testing.T) {
	t.Parallel()
	newSweep(t, 1, workloads[0], func(s *sweep) {
		var want []string
		compacting := func(ctx context.Context, w *world) (err error) {
			want, err = dump(ctx, w.on(0).db)
			return errors.Join(err, w.on(0).db.Compact(ctx))
		}
		past := released(t)
		_, j := s.record(past, nil, []step{starting, compacting})
		// Package compat checks what those rows are.
		check.Equal(t, len(want) > 8000, true)
		whole := func(ctx context.Context, w *world) error {
			if err := w.start(ctx); err != nil {
				return err
			}
			got, err := dump(ctx, w.on(0).db)
			if err == nil && !slices.Equal(got, want) {
				err = fmt.Errorf("the store has %d lines, which are not the %d that it had", len(got), len(want))
			}
			return errors.Join(err, checking(ctx, w))
		}
		started := len(past) + slices.IndexFunc(j[len(past):], func(e event) bool { return e.kind == write && path.Dir(e.path) == home+"/log" })
		for b, kinds := range map[blow][]kind{kill: changes, tear: changes, cut: {flush}} {
			points := j.points(len(past), kinds...)
			// The upgrade itself is over once the log has a new file. The rest, which rewrites the old files, is sampled.
			end := 1 + slices.IndexFunc(points, func(at int) bool { return at > started })
			points = slices.Concat(points[:end], sample(points[end:], 8))
			s.count(fmt.Sprintf("crashes, by %s", b), len(points))
			for _, at := range points {
				s.try(fmt.Sprintf("%s %s", b, j.place(at)), func() journal { return j[:at].after([]blow{b}) }, func(ctx context.Context, w *world) error {
					return errors.Join(w.now().checkMarked(j[:at]), whole(ctx, w))
				})
			}
		}
	})
}
