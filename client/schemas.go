package client

import (
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
)

// trust is how long after the last reply the schemas are used unchecked. A busy
// client never asks again, and a node refuses a table that was changed within that time.
const trust = 20 * time.Millisecond

// schemas is the tables that a client has used, by the name that it used.
type schemas struct {
	mu       sync.Mutex
	byName   map[string]*row.Format
	revision layout.Revision
	heard    time.Time
}

// find returns a table as it is in a revision, or with zero as it probably is now.
func (s *schemas) find(name string, revision layout.Revision) *row.Format {
	s.mu.Lock()
	defer s.mu.Unlock()
	if revision == 0 && time.Since(s.heard) > trust || revision != 0 && revision != s.revision {
		return nil
	}
	return s.byName[name]
}

// hear takes the revision of a reply.
func (s *schemas) hear(revision layout.Revision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if revision > s.revision {
		s.byName, s.revision = nil, revision
	}
	if revision == s.revision {
		s.heard = time.Now()
	}
}

func (s *schemas) add(name string, table *row.Format, revision layout.Revision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byName == nil {
		s.byName = map[string]*row.Format{}
	}
	if revision == s.revision && revision != 0 {
		s.byName[name] = table
	}
}

func (s *schemas) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byName = nil
}

// distrust keeps the schemas only if the next reply has the same revision. Most conflicts are not about them.
func (s *schemas) distrust() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = time.Time{}
}
