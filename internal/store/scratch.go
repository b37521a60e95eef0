package store

import "github.com/kivi-engine/kivi/internal/disk/tempfile"

// openScratch gives queries a place to spill. That of a read-only store lies outside its directory.
func (s *Store) openScratch(dir string) (*tempfile.Space, error) {
	budget := func() int64 { return s.settings.QueryBytes(s.cached.Load()) }
	if s.settings.ReadOnly {
		return tempfile.Temporary(budget), nil
	}
	return tempfile.Open(s.settings.FS, s.settings.FS.PathJoin(dir, "spill"), budget)
}

// TempSpace implements node.Store.
func (s *Store) TempSpace() *tempfile.Space { return s.scratch }
