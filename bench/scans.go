package main

import (
	"errors"
	"io/fs"
	"path/filepath"
)

func benchScans(s *site) error {
	rows := s.rows(lineitemRows)
	r, err := s.lineitems(rows)
	if err != nil {
		return err
	}
	t, manyGroups, top := expect(rows)
	return errors.Join(
		s.holdCold(contest{"Size of the scan table", megabytes}, 1,
			side{name: "KiVi", measure: sizeOf(s.path(lineitemSchema.Name))}, side{name: "DuckDB", measure: sizeOf(s.path("duckdb"))}),
		s.race(contest{"Filtered sum", milliseconds}, r, sumQuery, t.sum()),
		s.race(contest{"6 groups", milliseconds}, r, fewGroupsQuery, t.fewGroups()),
		s.race(contest{"200,000 groups", milliseconds}, r, manyGroupsQuery, manyGroups),
		s.race(contest{"Top 10", milliseconds}, r, topQuery, top),
		s.raceUnderWrites(r, rows, t),
	)
}

// sizeOf measures a file, or all the files in a folder, in megabytes.
func sizeOf(path string) func() (float64, error) {
	return func() (size float64, err error) {
		err = filepath.WalkDir(path, func(_ string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			info, err := entry.Info()
			if err == nil {
				size += float64(info.Size()) / 1e6
			}
			return err
		})
		return size, err
	}
}
