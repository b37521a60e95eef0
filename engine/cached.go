package engine

// CachedBytes returns the memory in the write caches and in the page cache.
func (s *Store) CachedBytes() (writes, pages int64) { return s.cached.Load(), s.forest.CachedBytes() }
