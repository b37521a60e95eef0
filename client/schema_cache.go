package client

import (
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
)

// schemaTTL is how long after the last reply the cached schemas are used without asking. A busy client never asks
// again. If a table has changed within that time, the node fails the transaction with a conflict.
const schemaTTL = 20 * time.Millisecond

// schemaCache has the tables that a client has used, by the name that it used.
type schemaCache struct {
	mu       sync.Mutex
	byName   map[string]*row.Format
	revision layout.Revision
	heard    time.Time
}

// find returns a table as it is in a revision, or for revision zero as it probably is now. It returns nil if the table is not cached.
func (s *schemaCache) find(name string, revision layout.Revision) *row.Format {
	s.mu.Lock()
	defer s.mu.Unlock()
	if revision == 0 && time.Since(s.heard) > schemaTTL || revision != 0 && revision != s.revision {
		return nil
	}
	return s.byName[name]
}

// observe records the layout revision of a reply. A newer revision empties the cache.
func (s *schemaCache) observe(revision layout.Revision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if revision > s.revision {
		s.byName, s.revision = nil, revision
	}
	if revision == s.revision {
		s.heard = time.Now()
	}
}

func (s *schemaCache) add(name string, table *row.Format, revision layout.Revision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byName == nil {
		s.byName = map[string]*row.Format{}
	}
	if revision == s.revision && revision != 0 {
		s.byName[name] = table
	}
}

func (s *schemaCache) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byName = nil
}

// expire makes the cache unusable until a reply confirms its revision. The schemas are kept, since most conflicts are not about them.
func (s *schemaCache) expire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = time.Time{}
}
